"""The file of a saved state: a NumPy archive with no pickle in it, written whole and read with every byte checked."""

from __future__ import annotations

import contextlib
import io
import json
import math
import os
import stat
import uuid
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ..operators.core.errors import InputError

FORMAT_VERSION = 1
_MARK = "opsplit state"

Header: TypeAlias = dict[str, Any]  # as JSON gives it

_PARTS = ("acceleration", "stopping", "epoch", "inertia", "anderson")


def write(path: Path, header: Header, values: Mapping[str, np.ndarray]) -> None:
    """Replace the file that the path leads to, through any link. It keeps its permissions."""
    text = np.array(json.dumps({"format": _MARK, "version": FORMAT_VERSION, **header}))
    target = Path(os.path.realpath(path))
    temporary = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        old = target.stat() if target.exists() else None
        if old is not None and not stat.S_ISREG(old.st_mode):
            raise InputError(f"cannot write the state to {path}: it is not a regular file; choose another path")
        # The new file is never open to more users than the old one was.
        mode = 0o666 if old is None else stat.S_IMODE(old.st_mode)
        with open(temporary, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            np.savez(file, allow_pickle=False, header=text, **values)
            file.flush()
            os.fsync(file.fileno())
        if old is not None:
            if hasattr(os, "chown"):
                with contextlib.suppress(OSError):
                    os.chown(temporary, old.st_uid, old.st_gid)
            temporary.chmod(mode)
        temporary.replace(target)
    except OSError as error:
        raise InputError(f"cannot write the state to {path}: {error.strerror}") from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def read(path: Path) -> tuple[Header, dict[str, np.ndarray]]:
    try:
        file = path.open("rb")
    except FileNotFoundError:
        raise InputError(f"there is no state file {path}") from None
    except OSError as error:
        raise InputError(f"cannot read the state file {path}: {error.strerror}") from None
    try:
        with file, zipfile.ZipFile(file) as archive:
            header = json.loads(str(_member(archive, "header")))
            mark, version = header.pop("format"), header.pop("version")
            if mark == _MARK and version > FORMAT_VERSION:
                raise InputError(f"{path} has format version {version}; upgrade opsplit to read it")
            values = {name: _member(archive, name) for name in header["arrays"]}
            if mark == _MARK and _is_whole(header, values):
                return header, values
    except InputError:
        raise
    except Exception:  # the readers of archives, arrays and JSON each raise many kinds, and all mean this
        pass
    raise InputError(f"{path} is truncated or damaged, or is not a state that opsplit saved")


def _member(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    # An archive checks a member's checksum only on reaching its end, where a reader misled by damage never arrives.
    content = io.BytesIO(data := archive.read(f"{name}.npy"))
    version = np.lib.format.read_magic(content)
    read_header = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, is_fortran, dtype = read_header(content)
    if content.tell() + math.prod(shape) * dtype.itemsize != len(data):
        raise ValueError(name)
    values = np.frombuffer(data, dtype, offset=content.tell()).reshape(shape, order="F" if is_fortran else "C")
    return values.astype(dtype.newbyteorder("="))


def _are_counts(values: object) -> bool:
    return isinstance(values, list) and all(type(value) is int and 0 <= value < 2**63 for value in values)


def _is_whole(header: Header, values: dict[str, np.ndarray]) -> bool:
    (rank, ranks), shapes, names = header["rank"], header["arrays"], header["variables"]
    counts = [rank, ranks, header["iteration"], header["data"], header.get("terms", 0)]
    if not all(map(_are_counts, (counts, header["shape"], *shapes.values()))) or rank >= ranks:
        return False
    if not (isinstance(names, list) and names and all(isinstance(name, str) for name in names)):
        return False
    scalars, order = header.get("scalars", {}), header.get("order", names)
    if sorted(order) != sorted([*names, *scalars]) or not all(type(value) is float for value in scalars.values()):
        return False
    # A rank's file holds its own part of each array.
    fits = ranks > 1 or all(list(x.shape) == shapes[name] for name, x in values.items())
    has_all = all(f"state {k}" in values for k in range(len(names))) and all(
        isinstance(header[p], dict) for p in _PARTS
    )
    return fits and has_all and all(x.dtype.char in "fdFD" for x in values.values())
