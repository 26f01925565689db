"""Compiled solves among other threads and processes."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import opsplit as ops
from opsplit.engines import domain
from opsplit.engines.llvm import loops
from opsplit.engines.threads import thread_count


def denoised(seed, engine="numba"):
    b = np.random.default_rng(seed).random((40, 30))
    scheme = ops.scheme("PDHG", f=ops.SquaredL2(b), g=0.1 * ops.L21(), A=ops.Gradient(b.shape), tau=0.3, sigma=0.3)
    return ops.solve(scheme, tol=0, max_iter=300, engine=engine)


def test_no_bit_depends_on_the_number_of_threads_or_on_other_solves(tuned, monkeypatch):
    tuned(loops, "_CHUNK", 64)
    monkeypatch.setattr(domain, "thread_count", lambda: 1)
    alone = [denoised(seed) for seed in range(4)]
    assert np.array_equal(alone[0].x, denoised(0, "numpy").x)
    monkeypatch.setattr(domain, "thread_count", lambda: 3)
    with ThreadPoolExecutor(4) as pool:
        together = [denoised(0), *pool.map(denoised, range(1, 4))]
    for first, second in zip(alone, together, strict=True):
        assert np.array_equal(first.x, second.x)
        assert np.array_equal(first.history["dual_residual"], second.history["dual_residual"])


def test_limits_on_threads(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(4)), raising=False)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert thread_count() == 1
    for setting, expected in (("3", 3), ("64", 4), ("0", 1), ("many", 1)):
        monkeypatch.setenv("NUMBA_NUM_THREADS", setting)
        assert thread_count() == expected


_PROGRAM = """
import atexit, os, sys, threading
import numpy as np, opsplit as ops
from opsplit.engines import domain
from opsplit.engines.llvm import thread_pool

domain.thread_count, thread_pool._IDLE_SECONDS = lambda: 2, 100
b = np.random.default_rng(0).random((160, 160))
scheme = ops.scheme("PDHG", f=ops.SquaredL2(b), g=0.1 * ops.L21(), A=ops.Gradient(b.shape), tau=0.3, sigma=0.3)
expected = ops.solve(scheme, tol=0, max_iter=20, engine="numpy").x

def report(where):
    print(where, np.array_equal(ops.solve(scheme, tol=0, max_iter=20, engine="numba").x, expected), flush=True)

report("main")
print("helpers", threading.active_count() - 1 > 0, "numba" in sys.modules, flush=True)
if hasattr(os, "fork"):
    if (child := os.fork()) == 0:
        report("child")
        os._exit(0)
    os.waitpid(child, 0)
atexit.register(report, "exit")
threading.Thread(target=lambda: (threading.main_thread().join(), report("late"))).start()
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_a_thread_that_outlives_the_main_one_and_numbas_settings(tmp_path):
    settings = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "OPSPLIT_CACHE"), str(tmp_path))
    settings |= {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(Path(ops.__file__).parents[1])}
    command = [sys.executable, "-c", _PROGRAM]
    run = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True, timeout=120)
    assert run.stdout.splitlines() == ["main True", "helpers True False", "child True", "late True", "exit True"], run
    assert run.returncode == 0 and not list(tmp_path.iterdir())


_FORKS = """
import os, signal, sys, threading, warnings
import numpy as np, opsplit as ops
from llvmlite.binding import ffi
from opsplit.engines import domain
from opsplit.engines.llvm import thread_pool
from opsplit.operators.bridges import matrix_free
from opsplit.operators.core import memo
from opsplit.operators.maps import interning
from scipy.sparse.linalg import aslinearoperator

domain.thread_count, thread_pool._IDLE_SECONDS = lambda: 2, 100
b = np.random.default_rng(0).random((160, 160))

def solve(g):
    scheme = ops.scheme("PDHG", f=ops.SquaredL2(b), g=g, A=ops.Gradient(b.shape), tau=0.3, sigma=0.3)
    ops.solve(scheme, tol=0, max_iter=5, engine="numba")
    return [thread for thread in threading.enumerate() if thread.name == "opsplit"]

def fork():
    if (child := os.fork()) == 0:
        signal.alarm(60)  # so that a child that hangs is not left behind
        ops.LeastSquares(aslinearoperator(b), 1).prox(ops.linear(b) @ b[0]), solve(ops.L1())
        os._exit(0)
    assert os.waitpid(child, 0)[1] == 0

# Before our first kernel, one thread holds our locks and another is inside llvmlite until the fork begins.
ready, forking, done = threading.Barrier(3), threading.Event(), threading.Event()
os.register_at_fork(before=forking.set)

def inside_ours():
    with memo._lock, interning._lock, matrix_free._lock:
        ready.wait(), done.wait()

def inside_llvm():
    with ffi.lib._lock:
        ready.wait(), forking.wait(), done.wait(0.2)

others = [threading.Thread(target=target, daemon=True) for target in (inside_ours, inside_llvm)]
[other.start() for other in others], ready.wait(), fork(), done.set(), [other.join() for other in others]

assert solve(ops.L21())
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    fork()
assert threading.active_count() == 1 and not (caught and sys.version_info >= (3, 13)), caught

assert solve(ops.L21()), "helpers come back after a fork"
thread_pool._IDLE_SECONDS = 0.01
fork()
for helper in solve(ops.L21()):
    helper.join()
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_finds_no_lock_held_and_helpers_end_before_a_fork_and_when_idle():
    settings = {"PYTHONPATH": str(Path(ops.__file__).parents[1])}
    command = [sys.executable, "-c", _FORKS]
    run = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stderr
