"""Everything that a run needs in order to go on, and its file format."""

from __future__ import annotations

import contextlib
import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..operators.core.errors import InputError
from ..operators.core.node import Node, walk
from ..operators.linear.expression import LinearMap
from ..operators.maps.matrices import SparseMatrix
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..operators.spaces.data import Data

FORMAT_VERSION = 1
_MARK = "opsplit state"
_HEADER = (
    dict.fromkeys(("variables", "shape", "rank"), list)
    | dict.fromkeys(("iteration", "data"), int)
    | dict.fromkeys(("arrays", "acceleration", "stopping", "epoch", "inertia", "anderson"), dict)
)


class State:
    """Where a run stopped. Give it to `solve(..., state=)` to resume, or to warm-start a similar problem.

    It reads as the tuple of the stored variables: c for a scheme, and v for a reduction.
    """

    def __init__(self, header: dict[str, Any], values: dict[str, Array], source: Node | None = None) -> None:
        self._header, self._values, self._source = header, values, source

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the stored variables."""
        return tuple(self._header["variables"])

    @property
    def iteration(self) -> int:
        """The number of iterations since the problem was started, over all the runs that resumed it."""
        return int(self._header["iteration"])

    def __len__(self) -> int:
        return len(self.variables)

    def __getitem__(self, index: int) -> Any:
        stem = "variable" if "variable 0" in self._values else "state"
        return arrays.exported(arrays.duplicate(self._values[f"{stem} {range(len(self))[index]}"]))

    def __iter__(self) -> Iterator[Any]:
        return (self[k] for k in range(len(self)))

    def __repr__(self) -> str:
        return f"State({', '.join(self.variables)}) after {self.iteration:,} iterations"

    def _whole_header(self) -> dict[str, Any]:
        if self._source is not None:
            self._header, self._source = self._header | {"data": fingerprint(self._source)}, None
        return self._header

    def _is_for(self, source: Node) -> bool:
        return self._source is source or self._whole_header()["data"] == fingerprint(source)

    def __getstate__(self) -> dict[str, Any]:
        return {"_header": self._whole_header(), "_values": self._values, "_source": None}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an `.npz` file, which appears whole or not at all. Under MPI each rank writes its own."""
        header = {"format": _MARK, "version": FORMAT_VERSION, **self._whole_header()}
        target = _path_of_rank(Path(path), *header["rank"])
        values: dict[str, Any] = {name: arrays.local(value) for name, value in self._values.items()}
        temporary = target.parent / f"{target.name}.{uuid.uuid4().hex}.tmp"
        try:
            with temporary.open("xb") as file:
                np.savez(file, header=np.array(json.dumps(header)), **values)
                file.flush()
                os.fsync(file.fileno())
            os.replace(temporary, target)
        except OSError as error:
            raise InputError(f"cannot write the state to {target}: {error.strerror}") from None
        finally:
            with contextlib.suppress(OSError):
                temporary.unlink()

    @staticmethod
    def load(path: str | os.PathLike[str], like: Any = None) -> State:
        """Read a file that `save` wrote. Under MPI, `like` is any of the problem's distributed arrays."""
        source = _path_of_rank(Path(path), *((0, 1) if like is None else arrays.rank_of(arrays.as_array(like))))
        try:
            with source.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                header = json.loads(str(archive["header"]))
                if header["format"] != _MARK:
                    raise KeyError("format")
                if header["version"] > FORMAT_VERSION:
                    raise InputError(f"{source} has format version {header['version']}; upgrade opsplit to read it")
                values = {name: archive[name] for name in header["arrays"]}
                if not _is_whole(header, values):
                    raise KeyError("header")
        except InputError:
            raise
        except FileNotFoundError:
            raise InputError(f"there is no state file {source}") from None
        except (
            OSError,
            EOFError,
            IndexError,
            ValueError,
            KeyError,
            TypeError,
            zipfile.BadZipFile,
            zlib.error,
            NotImplementedError,
        ):
            raise InputError(f"{source} is truncated or damaged, or is not a state that opsplit saved") from None
        return State({key: value for key, value in header.items() if key not in ("format", "version")}, values)


def _is_whole(header: dict[str, Any], values: dict[str, np.ndarray]) -> bool:
    if not all(isinstance(header.get(key), kind) for key, kind in _HEADER.items()):
        return False
    # A rank's file holds its own part of each array.
    fits = header["rank"][1] > 1 or all(list(x.shape) == header["arrays"][name] for name, x in values.items())
    has_all = all(f"state {k}" in values for k in range(len(header["variables"])))
    return fits and has_all and all(x.dtype.kind in "fc" for x in values.values())


def _path_of_rank(path: Path, rank: int, size: int) -> Path:
    return path if size == 1 else path.with_name(f"{path.stem}.{rank}-of-{size}{path.suffix}")


def fingerprint(source: Node) -> int:
    """A checksum of the data and the coefficients, which tells resuming from a warm start."""
    checksum = 0
    for node in walk(source):
        facts: list[Any] = [type(node).__name__, getattr(node, "periodic", None), getattr(node, "axis", None)]
        if isinstance(node, Data):
            facts.append(node.checksum)
        elif isinstance(node, LinearMap):
            facts = [f"{complex(c):.11g}" for c in node.terms.values()]
        elif hasattr(node, "signature"):
            facts.append(f"{node.signature:.6g}")
        elif isinstance(node, SparseMatrix):
            values = node.values
            facts += [zlib.crc32(values.data.tobytes()), zlib.crc32(values.indices.astype(np.int64).tobytes())]
        checksum = zlib.crc32(repr(facts).encode(), checksum)
    return checksum
