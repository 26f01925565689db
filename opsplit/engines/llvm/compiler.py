"""From LLVM's text to machine code in memory, through llvmlite. Nothing is read from disk or written to it."""

from __future__ import annotations

import ctypes
import importlib
import os
import sys
import threading
from collections.abc import Sequence
from contextlib import ExitStack, nullcontext
from functools import cache
from types import ModuleType
from typing import NamedTuple

from ..cache import Cache
from .kernels import Signature, kernel_text

# The text has opaque pointers, which llvmlite takes from version 0.45.
_OLDEST_LLVM = 16
_MOST_KERNELS = 256

_lock = threading.RLock()
_held_over_fork: list[ExitStack] = []


def _wait_for_llvm() -> None:
    """A child cannot use an LLVM that another thread was inside, be it our compiler, a finaliser or Numba."""
    held = ExitStack()
    held.enter_context(_lock)
    _held_over_fork.append(held)
    # llvmlite holds this lock during every call, and has no public name for it.
    library = getattr(sys.modules.get("llvmlite.binding.ffi"), "lib", None)
    held.enter_context(getattr(library, "_lock", nullcontext()))


def _release_llvm() -> None:
    _held_over_fork.pop().close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_wait_for_llvm, after_in_parent=_release_llvm, after_in_child=_release_llvm)


class NativeFunction(NamedTuple):
    """Machine code, which lives as long as its `owner`."""

    address: int
    owner: object


kernels: Cache[Signature, NativeFunction] = Cache(_MOST_KERNELS)


def is_available() -> bool:
    """Whether llvmlite is installed, is recent enough, and may make memory executable. This imports it."""
    try:
        with _lock:
            llvm = importlib.import_module("llvmlite.binding")
            llvm.check_jit_execution()
    except (ImportError, OSError):
        return False
    return llvm.llvm_version_info[0] >= _OLDEST_LLVM


def is_loaded() -> bool:
    return len(kernels) > 0


@cache
def _llvm() -> tuple[ModuleType, object, dict[str, str]]:
    """The bindings, a context that other users of llvmlite do not share, and this processor."""
    llvm = importlib.import_module("llvmlite.binding")
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    if sys.platform == "win32":
        llvm.add_symbol("sched_yield", ctypes.cast(ctypes.windll.kernel32.SwitchToThread, ctypes.c_void_p).value)
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # not every system tells
        features = ""
    context = llvm.create_context()
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(context))  # it must outlive all the code, even at exit
    return llvm, context, {"cpu": llvm.get_host_cpu_name(), "features": features}


def compiled(text: str, names: Sequence[str]) -> list[NativeFunction]:
    """The named functions of a module."""
    with _lock:
        llvm, context, processor = _llvm()
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(**processor, opt=2, jit=True)
        module = llvm.parse_assembly(text, context)
        module.verify()
        engine = llvm.create_mcjit_compiler(module, machine)
        engine.finalize_object()
        return [NativeFunction(engine.get_function_address(name), engine) for name in names]


def kernels_for(signatures: Sequence[Signature]) -> list[NativeFunction]:
    """The kernels, of which those that are new are compiled together."""
    found = [kernels.get(signature) for signature in signatures]
    missing = list(dict.fromkeys(s for s, function in zip(signatures, found, strict=True) if function is None))
    new = {}
    if missing:
        names = [f"kernel{k}" for k in range(len(missing))]
        texts, declarations = zip(*map(kernel_text, missing, names), strict=True)
        functions = compiled("\n".join([*texts, *sorted(set().union(*declarations))]), names)
        new = dict(zip(missing, map(kernels.put, missing, functions), strict=True))
    return [function or new[signature] for signature, function in zip(signatures, found, strict=True)]
