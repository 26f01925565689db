"""The time, the memory and the communication of each rank, for total variation on a volume.

    OMP_NUM_THREADS=1 mpiexec -n 2 python benchmarks/mpi_volume.py [--size 256] [--method PDS-I] [--engine auto]

Figures for one iteration are the difference of a long run and a short one, so set-up is left out.
"""

import argparse
import resource
import sys
import time
from collections import Counter

import numpy as np
from mpi4py import MPI
from pylops_mpi import DistributedArray

import opsplit as ops
from opsplit.engines.engine import EngineName
from opsplit.operators.distributed.ranks import Communicator

WARM_UP = 3


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def problem(method: str, b: DistributedArray) -> ops.Function | ops.Scheme:
    f, g, D = ops.SquaredL2(b), 0.15 * ops.L21(), ops.Gradient(b.global_shape)
    if method == "planned":
        return f + g @ D
    scheme = ops.scheme(method, f=f, g=g, A=D)
    return scheme.reduce() if method == "ADMM" else scheme


def cost(what: ops.Function | ops.Scheme, iterations: int, engine: EngineName) -> tuple[Counter[str], str]:
    """What a run spends, and the engine that it ends on."""
    communicator = Communicator.of(MPI.COMM_WORLD)
    communicator.traffic.clear()
    communicator.comm.Barrier()
    start = time.perf_counter()
    # This tolerance is checked as usual, and never met.
    result = ops.solve(what, tol=1e-30, max_iter=iterations, engine=engine, progress=False)
    spent = {**communicator.traffic, "seconds": time.perf_counter() - start, "steps": result.iterations}
    return Counter(spent), result.engine


def main(size: int, method: str, iterations: int, dtype: str, engine: str) -> None:
    comm, idle = MPI.COMM_WORLD, peak_megabytes()
    b = DistributedArray((size,) * 3, dtype=np.dtype(dtype))
    np.random.default_rng(comm.rank).standard_normal(dtype=b.dtype, out=b.local_array)
    what = problem(method, b)
    cost(what, WARM_UP + iterations // 4, engine)  # compiles whatever the timed runs need
    (short, _), (long, used) = cost(what, WARM_UP, engine), cost(what, WARM_UP + iterations, engine)
    iterations = long["steps"] - short["steps"]  # rounding may end a run early
    each = {key: (long[key] - short[key]) / iterations for key in ("seconds", "messages", "bytes", "reductions")}
    rows = comm.gather(
        f"| {comm.rank} | {b.local_shape[0]} | {1e3 * each['seconds']:.1f} | {peak_megabytes():.0f} | {idle:.0f} "
        f"| {each['messages']:.1f} | {each['bytes']:,.0f} | {each['reductions']:.1f} |"
    )
    if comm.rank == 0:
        print(f"{method}, {size}³, {dtype}, {used} engine, {comm.size} rank(s); for each of {iterations} iterations:\n")
        print("| Rank | Planes | ms | Peak MB | MB before any data | Messages sent | Bytes sent | Reductions |")
        print("|---" * 8 + "|", *rows, sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Time, memory and communication of each rank.")
    parser.add_argument("--size", type=int, default=256)
    parser.add_argument("--method", choices=["PDS-I", "ADMM", "planned"], default="PDS-I")
    parser.add_argument("--iterations", type=int, default=200)
    parser.add_argument("--dtype", choices=["float32", "float64"], default="float32")
    parser.add_argument("--engine", choices=["auto", "numpy", "numba"], default="auto")
    main(**vars(parser.parse_args()))
