"""Denoise a volume with total variation, on any number of MPI ranks.

    mpiexec -n 2 python examples/mpi_volume.py        # 256³
    python examples/mpi_volume.py 64                  # one process, 64³

Each rank makes, holds and checks only its own slab. It needs `pip install "opsplit[mpi]" mpich`.
"""

import argparse

import numpy as np
from mpi4py import MPI
from pylops_mpi import DistributedArray

import opsplit as ops

NOISE = 0.2


def phantom(n: int, planes: range) -> np.ndarray:
    """Some planes of a ball that holds a brighter cube."""
    axis = np.linspace(-1, 1, n, dtype=np.float32)
    z, y, x = np.ix_(axis[planes], axis, axis)
    ball, cube = x**2 + y**2 + z**2 < 0.7, np.maximum(np.maximum(abs(x), abs(y)), abs(z)) < 0.35
    return np.float32(0.5) * ball + np.float32(0.5) * cube


def psnr(slab: np.ndarray, clean: np.ndarray, n: int) -> float:
    return -10 * np.log10(MPI.COMM_WORLD.allreduce(np.sum((slab - clean) ** 2, dtype=float)) / n**3)


def main(n: int) -> None:
    comm = MPI.COMM_WORLD
    noisy = DistributedArray((n, n, n), dtype=np.float32)
    first = comm.scan(noisy.local_shape[0]) - noisy.local_shape[0]
    planes = range(first, first + noisy.local_shape[0])
    clean = phantom(n, planes)
    for k, plane in enumerate(planes):  # one seed a plane gives the same volume on any number of ranks
        noisy[k] = clean[k] + NOISE * np.random.default_rng(plane).standard_normal((n, n))

    result = ops.solve(ops.SquaredL2(noisy) + 0.15 * ops.L21() @ ops.Gradient((n, n, n)), tol=1e-2)

    before, after = (psnr(volume.local_array, clean, n) for volume in (noisy, result.x))
    if comm.rank == 0:
        print(f"{n}³ on {comm.size} rank(s): {result.status} after {result.iterations} iterations, {result.time:.1f} s")
        print(f"PSNR {before:.1f} dB before, {after:.1f} dB after")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Denoise a volume with total variation.")
    parser.add_argument("size", type=int, nargs="?", default=256, help="the length of a side (default: 256)")
    main(parser.parse_args().size)
