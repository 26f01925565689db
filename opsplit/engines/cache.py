"""Compiling kernels with Numba, and keeping the machine code in a folder that only the user can write to."""

from __future__ import annotations

import contextlib
import hashlib
import os
import sys
import tempfile
import types
from collections.abc import Callable, Collection, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

_PREFIX = "opsplit_kernel_"
_compiled: dict[str, Callable[..., bool]] = {}


def folder() -> Path | None:
    """The cache, or `None` if there is no safe place for one. Numba's files are pickles."""
    try:
        root = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        path = Path(os.environ.get("OPSPLIT_CACHE") or Path(root) / "opsplit")
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.stat()
    except (OSError, RuntimeError):
        return None
    shared = hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022)
    return None if shared else path


def key_of(source: str, dtypes: Sequence[np.dtype]) -> str:
    return hashlib.sha256((source + "".join(dtype.char for dtype in dtypes)).encode()).hexdigest()[:32]


def loaded() -> Collection[str]:
    """The keys of the kernels that are in memory."""
    return _compiled.keys()


def is_on_disk(key: str) -> bool:
    return (parent := folder()) is not None and (parent / f"{_PREFIX}{key}.py").exists()


@cache
def _plus() -> Any:
    import numba

    # Only sums may be reordered, which lets them be vectorised. All else rounds as NumPy does.
    return numba.njit(fastmath={"reassoc"})(lambda total, term: total + term)


def _file_for(name: str, source: str) -> Path | None:
    """Numba keys its cache on a source file. We write one, but only ever run our own copy of the text."""
    if (parent := folder()) is None:
        return None
    path = parent / f"{name}.py"
    try:
        if not path.exists():
            handle, temporary = tempfile.mkstemp(dir=parent, suffix=".tmp")
            with os.fdopen(handle, "w") as file:
                file.write(source)
            os.replace(temporary, path)
    except OSError:
        return None
    return path


def compiled(source: str, dtypes: Sequence[np.dtype]) -> Callable[..., bool]:
    """The kernel, for three integers and then flat arrays of these dtypes."""
    key = key_of(source, dtypes)
    if key in _compiled:
        return _compiled[key]
    import numba

    from .atomics import give_way, increment, read

    module = types.ModuleType(_PREFIX + key)
    vars(module).update(np=np, ZERO=np.uint64(0), ONE=np.uint64(1), plus=_plus())
    vars(module).update(read=read, increment=increment, give_way=give_way)
    sys.modules[module.__name__] = module
    path = _file_for(module.__name__, source)
    exec(compile(source, str(path or "<kernel>"), "exec"), vars(module))
    signature = (*[numba.int64] * 3, *(numba.from_dtype(dtype)[::1] for dtype in dtypes))

    def build(on_disk: bool) -> Callable[..., bool]:
        return numba.njit(nogil=True, error_model="numpy", cache=on_disk)(module.kernel).compile(signature)

    try:
        _compiled[key] = build(path is not None)
    except Exception:
        if path is None:
            raise
        # A damaged entry can fail in any way. Drop it, so that the next run writes it afresh.
        for stale in path.parent.glob(f"__pycache__/{module.__name__}.*"):
            with contextlib.suppress(OSError):
                stale.unlink()
        _compiled[key] = build(False)
    return _compiled[key]
