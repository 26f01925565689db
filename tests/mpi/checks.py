"""What every rank of a job checks. `test_mpi.py` launches it; by hand: `mpiexec -n 3 python checks.py [names]`."""

import shutil
import sys
import tempfile
import traceback
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pylops
import pylops_mpi
import pytest
from mpi4py import MPI
from pylops_mpi import DistributedArray, Partition, StackedDistributedArray
from scipy.linalg import block_diag

import opsplit as ops
from opsplit.operators.distributed.ranks import Communicator
from opsplit.operators.linear.expression import LinearMap
from opsplit.operators.spaces import arrays
from opsplit.operators.spaces.data import Data

COMM = MPI.COMM_WORLD
SHAPE = (11, 6, 5)
close = partial(np.testing.assert_allclose, rtol=0, atol=1e-10)


def noise(shape, seed=0, dtype=float):
    values = np.random.default_rng(seed).standard_normal((2, *shape))
    return (values[0] + 1j * values[1] if np.dtype(dtype).kind == "c" else values[0]).astype(dtype)


def uneven(n):
    return [2, *(len(part) for part in np.array_split(range(n - 2), COMM.size - 1))] if COMM.size > 1 else [n]


def spread(x, axis=0, lengths=None):
    shapes = [(*x.shape[:axis], n, *x.shape[axis + 1 :]) for n in lengths or uneven(x.shape[axis])]
    return DistributedArray.to_dist(x, axis=axis, local_shapes=shapes)


def copied(x):
    return DistributedArray.to_dist(x, partition=Partition.BROADCAST)


def whole(x):
    assert isinstance(x, DistributedArray | StackedDistributedArray), type(x)
    return x.asarray()


def splits(x):
    """The array split in every way, with a rank that holds nothing among them."""
    yield from (spread(x, axis) for axis in range(x.ndim))
    yield copied(x)
    if COMM.size > 1:
        yield spread(x, lengths=[*uneven(len(x))[2:], 0, sum(uneven(len(x))[:2])])


def check_arrays_move_between_any_two_splits():
    x, y = noise(SHAPE), noise(SHAPE, 1, complex)
    mixed = StackedDistributedArray([spread(x.ravel()[:100]), copied(x.ravel()[100:130]), spread(x.ravel()[130:])])
    for first in (*splits(x), spread(x.ravel()), mixed):
        a = arrays.reshape(arrays.as_array(first), SHAPE)
        close([np.sum(a), np.max(a), np.min(a), arrays.norm(a)], [x.sum(), x.max(), x.min(), np.linalg.norm(x)])
        for axis in range(3):
            close(
                whole(arrays.exported(a / np.sum(a * a, axis=axis, keepdims=True))).ravel(),
                (x / np.sum(x * x, axis, keepdims=True)).ravel(),
            )
            lengths = np.linalg.norm(a, axis=axis, keepdims=True)
            close(whole(arrays.exported(lengths)).ravel(), np.linalg.norm(x, axis=axis).ravel())
        close(whole(arrays.exported(arrays.from_local(arrays.local(a), arrays.zeros(SHAPE, a)))).ravel(), x.ravel())
        for second in splits(y):
            b = arrays.as_array(second)
            close(whole(arrays.exported(a - 2 * b + x)).ravel(), (2 * x - 2 * y).ravel())
            close(arrays.inner(a, b), np.vdot(x, y).real)


def check_ranks_agree():
    x = noise(SHAPE)
    piece = arrays.as_array(spread(x))
    assert arrays.rank_of(piece) == (COMM.rank, COMM.size)
    assert arrays.agreed(COMM.rank == COMM.size - 1, piece) and not arrays.agreed(False, piece)
    sums = [Data(data, "x").checksum for data in (spread(x), spread(x, 1), spread(2 * x))]
    assert sums[0] == sums[1] != sums[2] and all(other == sums for other in COMM.allgather(sums))
    close(whole(arrays.exported(arrays.random((300, 300), True, 3, piece))), arrays.random((300, 300), True, 3))


def check_gradient():
    for shape in (SHAPE, (7,), (5, 1, 3)):
        for boundary in ("neumann", "periodic", "dirichlet"):
            D = ops.Gradient(shape, boundary)
            x, y = noise(shape, dtype=complex), noise(D.oshape, 1)
            given = splits(x) if min(shape) > 1 else [spread(x)]
            for data in (*given, spread(x.ravel())):
                close(whole(D @ data), D @ x)
                close(whole(D.H @ (D @ data)), D.H @ (D @ x))
            for data in (spread(y, 1), spread(y.ravel()), StackedDistributedArray([spread(part) for part in y])):
                close(whole(D.H @ data), D.H @ y)


def assert_acts_as_it_does_serially(A):
    x = noise(SHAPE)
    for data in splits(x):
        image = A @ data
        close(whole(image), A @ x, err_msg=str(A))
        close(whole(A.H @ image), A.H @ (A @ x), err_msg=str(A))


def check_second_differences():
    for boundary in ("neumann", "periodic", "dirichlet"):
        options = (SHAPE, boundary, (1, 0), (0.5, 2))
        assert_acts_as_it_does_serially(ops.SymmetricGradient(*options) @ ops.Gradient(*options))
        assert_acts_as_it_does_serially(ops.Hessian(*options))
        assert_acts_as_it_does_serially(ops.Laplacian(*options))


def check_convolutions():
    """The second kernel reaches past the neighbouring ranks, and past the ends of the array."""
    for boundary in ("periodic", "zero", "reflect"):
        assert_acts_as_it_does_serially(ops.Convolution(noise((3, 2, 3)), SHAPE, boundary))
        assert_acts_as_it_does_serially(ops.Convolution(noise((26, 4), dtype=complex) / 9, SHAPE, boundary, (0, 2)))


def check_rearrangements():
    I = ops.Identity(SHAPE)
    for A in (I[1:-2], I.sum(1), I.sum(0).broadcast_to(SHAPE), I.reshape(-1, 5), ops.Gradient(SHAPE)[1]):
        assert_acts_as_it_does_serially(A)


def check_functions_match_their_serial_selves():
    x, b = noise(SHAPE), noise(SHAPE, 1)

    def functions(data):
        yield from (ops.L1(data(abs(b))), ops.L2(), ops.L2Ball(2), ops.Huber(0.3), ops.Hinge(), ops.Logistic())
        yield from (ops.SquaredL2(data(b)), ops.Box(data(b - 1), data(b + 1)), ops.Point(data(b)), ops.Linear(data(b)))
        yield from (ops.KullbackLeibler(data(abs(b))), ops.HalfSpace(data(b), -1), 2 * ops.L1().shift(data(b)))
        yield from (ops.L21(axis) for axis in range(3))
        yield ops.function(prox=lambda v, t: np.sign(v) * np.maximum(abs(v) - t, 0), value=lambda v: abs(v).sum())

    for serial, distributed in zip(functions(np.array), functions(spread), strict=True):
        close(whole(distributed.prox(spread(x), 0.7)), point := serial.prox(x, 0.7))
        close(whole(distributed.conj.prox(spread(x), 0.7)), serial.conj.prox(x, 0.7))
        close(distributed(spread(point)), serial(point))


def check_refusals_name_the_culprit():
    x = spread(noise((7, 7)))
    for f in (ops.Nuclear(), ops.Simplex(), ops.PSDCone(), ops.L1Ball(1)):
        with pytest.raises(ops.OpsplitError, match=f"{type(f).__name__} cannot be distributed"):
            f.prox(x)
    for A in (ops.along(noise((3, 7)), (7, 7)), ops.linear(noise((3, 49))), ops.linear(pylops.Flip((7, 7)))):
        with pytest.raises(ops.OpsplitError, match="the map .* cannot be distributed"):
            A.named("K") @ x
    bad = noise((7, 7))
    bad[-1, -1] = np.nan
    with pytest.raises(ops.OpsplitError, match="NaN"):
        ops.SquaredL2(spread(bad))


def denoising(name, b, **metrics):
    return ops.scheme(name, f=ops.SquaredL2(b), g=0.3 * ops.L21(), A=ops.Gradient(SHAPE), **metrics)


def check_pds_matches_the_serial_iterates():
    for dtype, tolerance in ((float, 1e-10), (complex, 1e-10), (np.float32, 1e-5)):
        b = noise(SHAPE, dtype=dtype)
        serial, distributed = denoising("PDS-I", b), denoising("PDS-I", spread(b))
        c = (0 * b, np.zeros((3, *SHAPE), dtype))
        d = (spread(c[0]), StackedDistributedArray([spread(part) for part in c[1]]))
        for _ in range(15):
            c, d = serial.step(c), distributed.step(d)
            for expected, found in zip(c, d, strict=True):
                close(whole(found).ravel(), expected.ravel(), atol=tolerance)
        assert whole(d[0]).dtype == dtype and d[0].local_shapes == spread(b).local_shapes
        assert isinstance(d[1], StackedDistributedArray)


def check_reduced_admm_matches_the_serial_iterates():
    b, y = noise(SHAPE), noise((3, *SHAPE), 1)
    serial, distributed = (denoising("ADMM", data, gamma=1.5).reduce() for data in (b, spread(b)))
    v, w = serial.project((b, y, y)), distributed.project((spread(b), spread(y, 1), spread(y, 1)))
    for _ in range(6):
        v, w = serial.step(v), distributed.step(w)
        close(whole(w[0]), v[0])
    for expected, found in zip(serial.lift(v), distributed.lift(w), strict=True):
        close(whole(found), expected)


def check_distributed_diagonals():
    x, w = noise(SHAPE), 1 + abs(noise(SHAPE, 1))
    D, W, serial = ops.Gradient(SHAPE), ops.Diagonal(spread(w)), ops.Diagonal(w)
    assert ops.Diagonal(spread(w)) == W and W.norm() == serial.norm()
    close((D @ W).norm(), (D @ serial).norm())
    close(whole(W.inv @ spread(x)), x / w)
    close(whole((W + D.H @ D).inv @ spread(x)), (serial + D.H @ D).inv @ x)
    close(whole(ops.L1().prox(spread(x), metric=W)), ops.L1().prox(x, metric=serial))
    with pytest.raises(ops.OpsplitError, match="semidefinite"):
        ops.metric(ops.Diagonal(spread(x)))


def check_stacks_and_unknowns():
    x, D = noise(SHAPE), ops.Gradient(SHAPE)
    for A in (ops.stack([D, 2 * ops.Identity(SHAPE)]), ops.stack([D, -D])):
        close(whole(A @ spread(x)), A @ x)
        close(whole(A.H @ (A @ spread(x))), A.H @ (A @ x))
    u, w = ops.unknowns(u=SHAPE, w=D.oshape)
    z, K = noise(u.ishape), D @ u - w
    close(whole(K.H @ (K @ spread(z))), K.H @ (K @ z))


def blocks(dtype=float, columns=None):
    """One matrix for each rank, of different sizes."""
    return [noise((4 + 2 * rank, columns or 3 + rank), rank, dtype) for rank in range(COMM.size)]


def own(matrices):
    return [pylops.MatrixMult(matrices[COMM.rank], dtype=matrices[0].dtype)]


def operators():
    shape = (10, 4)
    for dtype in (float, complex):
        yield pylops_mpi.MPIBlockDiag(own(blocks(dtype))), block_diag(*blocks(dtype))
    diagonal, matrix = pylops_mpi.MPIBlockDiag(own(blocks())), block_diag(*blocks())
    yield diagonal.H @ (2 * diagonal), 2 * matrix.T @ matrix
    yield (tall := pylops_mpi.MPIVStack(own(blocks(columns=5)))), (stacked := np.vstack(blocks(columns=5)))
    yield tall.H, stacked.T
    yield pylops_mpi.MPIHStack(own([block.T for block in blocks(columns=5)])), stacked.T
    yield pylops_mpi.MPIStackedBlockDiag([diagonal, tall]), block_diag(matrix, stacked)
    yield pylops_mpi.asmpilinearoperator(pylops.MatrixMult(stacked)), stacked
    kernels = noise((2 * COMM.size, 3, 4))
    yield pylops_mpi.signalprocessing.MPIFredholm1(kernels[2 * COMM.rank :][:2], nz=1), block_diag(*kernels)
    yield pylops_mpi.MPIFirstDerivative(shape), pylops.FirstDerivative(shape, axis=0).todense()
    yield pylops_mpi.MPILaplacian(shape), pylops.Laplacian(shape).todense()
    yield pylops_mpi.MPIGradient(shape, kind="forward"), ops.Gradient(shape).to_dense()


def check_operators_of_pylops_mpi():
    for operator, matrix in operators():
        A = ops.linear(operator)
        assert isinstance(A, LinearMap) and ops.linear(operator) == A
        x, y = noise(matrix.shape[1:], dtype=complex), noise(matrix.shape[:1], 1)
        close(whole(A @ spread(x)).ravel(), matrix @ x, err_msg=str(operator))
        close(whole(A.H @ spread(y)).ravel(), matrix.conj().T @ y, err_msg=str(operator))
        if COMM.size > 2 and not isinstance(operator, pylops_mpi.MPIVStack):
            continue  # iterations crawl where ranks outnumber cores, and these operators communicate a great deal
        assert 1 - 1e-12 <= A.norm() / np.linalg.norm(matrix, 2) <= 1.05
        gram = np.eye(len(x)) + matrix.conj().T @ matrix
        close(whole((1 + A.H @ A).inv @ spread(x)).ravel(), np.linalg.solve(gram, x))


def check_total_variation_with_their_gradient():
    b = noise(SHAPE)
    A, steps = pylops_mpi.MPIGradient(SHAPE, kind="forward"), {"M": 4.0, "Gamma": 4.0}
    flat = spread(b.ravel())
    distributed = ops.scheme("PDS-I", f=ops.SquaredL2(flat), g=0.3 * ops.L21(), A=A, **steps)
    serial, c, d = denoising("PDS-I", b, **steps), (b, ops.Gradient(SHAPE) @ b), (flat, A @ flat)
    for _ in range(5):
        c, d = serial.step(c), distributed.step(d)
    close(whole(d[0]).ravel(), c[0].ravel())
    close(whole(d[1]), c[1].ravel())


def objective(b):
    return ops.SquaredL2(b) + 0.3 * ops.L21() @ ops.Gradient(SHAPE)


def check_solve_runs_schemes_as_it_does_serially():
    b = noise(SHAPE)
    for make, tolerance in ((partial(denoising, "PDS-I"), 1e-10), (lambda b: denoising("ADMM", b).reduce(), 1e-4)):
        serial, distributed = (ops.solve(make(data), tol=0, max_iter=30) for data in (b, spread(b)))
        close(whole(distributed.x), serial.x, atol=tolerance)
        assert distributed.x.local_shapes == spread(b).local_shapes


def check_solve_minimises_objectives():
    b, mask = noise(SHAPE), noise(SHAPE, 1) > 0
    u, w = ops.unknowns(u=SHAPE, w=(3, *SHAPE))
    for make in (
        lambda data: objective(data(b)),
        lambda data: objective(data(b)) + ops.Box(0, 1),
        lambda data: objective(data(b)) + ops.LeastSquares(ops.Convolution([1, 3, 2], SHAPE, "reflect", 0), data(b)),
        lambda data: ops.LeastSquares(ops.Diagonal(data(mask + 0.5)), data(b)) + ops.L1() @ ops.Gradient(SHAPE),
        lambda data: ops.SquaredL2(data(b)) @ u + ops.Huber() @ (ops.Gradient(SHAPE) @ u - w) + ops.SquaredL2() @ w,
    ):
        serial, distributed = (ops.solve(make(data), tol=1e-4) for data in (np.array, spread))
        assert distributed.status == "converged" and len(set(COMM.allgather(distributed.iterations))) == 1
        close(distributed.objective, serial.objective, rtol=1e-3)
        x, expected = (r.x[0] if isinstance(r.x, tuple) else r.x for r in (distributed, serial))
        close(whole(x), expected, atol=1e-2)


def check_the_fused_step_of_second_differences_and_convolutions():
    b, kernel = noise(SHAPE), noise((4, 3)) / 3
    maps = [ops.Hessian(SHAPE, boundary, (0, 2)) for boundary in ("neumann", "periodic", "dirichlet")]
    maps += [ops.Convolution(kernel, SHAPE, boundary, (0, 1)) for boundary in ("periodic", "zero", "reflect")]
    for A in (*maps, ops.Convolution(noise((27,)) / 5, SHAPE, "reflect", 0)):
        schemes = (ops.scheme("PDS-I", f=ops.SquaredL2(d), g=ops.L1(), A=A, M=9, Gamma=9) for d in (b, spread(b)))
        serial, distributed = (ops.solve(scheme, tol=0, max_iter=4, engine="numpy") for scheme in schemes)
        close(whole(distributed.x), serial.x)


def check_solve_with_operators_of_pylops_mpi():
    tall = pylops_mpi.MPIVStack(own(blocks(columns=5))), np.vstack(blocks(columns=5))
    for operator, matrix in (tall, next(operators()))[: 1 if COMM.size > 2 else 2]:
        b = noise(matrix.shape[:1], 7)
        serial, distributed = (
            ops.solve(ops.LeastSquares(*d) + 0.5 * ops.L1()) for d in ((matrix, b), (operator, spread(b)))
        )
        assert distributed.status == "converged"
        close(whole(distributed.x), serial.x, atol=1e-4)


def check_solve_refuses_by_name_on_every_rank():
    with pytest.raises(ops.OpsplitError, match="Nuclear cannot be distributed"):
        ops.solve(ops.SquaredL2(spread(noise((7, 7)))) + ops.Nuclear())


def check_one_rank_alone_may_read_a_result_or_stop_a_run():
    last = COMM.rank == COMM.size - 1
    result = ops.solve(objective(spread(noise(SHAPE))), callback=lambda it: last and it.iterations == 5)
    assert (result.status, result.iterations) == ("stopped", 5)
    Communicator.of(COMM).traffic.clear()
    assert result.objective > 0 and result.gap > 0 and result.x.global_shape == SHAPE and repr(result)
    assert not Communicator.of(COMM).traffic, "reading a result communicates, so one rank alone would hang"
    assert ops.solve(objective(spread(noise(SHAPE))), tol=0, time_limit=0.01 if last else 50).status == "time_limit"


def check_state_is_saved_and_resumed_rank_by_rank():
    folder = COMM.bcast(tempfile.mkdtemp() if COMM.rank == 0 else None)
    b, path = spread(noise(SHAPE)), Path(folder) / "state.npz"
    for what in (objective(b), denoising("ADMM", b).reduce()):
        ops.solve(what, tol=0, max_iter=10).state.save(path)
        resumed = ops.solve(what, tol=0, max_iter=10, state=path)
        close(whole(resumed.x), whole(ops.solve(what, tol=0, max_iter=20).x), atol=1e-12)
        assert len(list(path.parent.iterdir())) == COMM.size
        COMM.Barrier()
    if COMM.rank == 0:
        shutil.rmtree(folder)


def check_an_iteration_sends_two_planes_and_nothing_else():
    b, traffic = spread(noise(SHAPE)), Communicator.of(COMM).traffic
    scheme, spent = denoising("PDS-I", b), []
    for steps in (20, 30):
        traffic.clear()
        ops.solve(scheme, tol=0, max_iter=steps)
        spent.append(traffic.copy())
    neighbours, extra = (COMM.rank > 0) + (COMM.rank < COMM.size - 1), spent[1] - spent[0]
    assert extra == {"messages": 10 * neighbours, "bytes": 10 * neighbours * 8 * SHAPE[1] * SHAPE[2]}, extra


def check_no_rank_holds_a_whole_array():
    """Rank 0 has a thin slab of a large volume, so its peak would show one whole array."""
    shape = (600, 16, 16)
    lengths = [2, *(len(part) for part in np.array_split(range(598), COMM.size - 1))]
    b, D = spread(noise(shape), lengths=lengths), ops.Gradient(shape)

    def run():
        ops.solve(ops.SquaredL2(b) + ops.L21() @ D, tol=0, max_iter=3)
        ops.solve(ops.scheme("ADMM", f=ops.SquaredL2(b), g=ops.L21(), A=D, gamma=0.01).reduce(), tol=0, max_iter=1)

    peak = peak_of(run)
    assert COMM.bcast(peak) < 8 * np.prod(shape), peak


def peak_of(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def check_deriving_a_scheme_allocates_nothing_of_the_size_of_the_grid():
    shape = (150, 150, 150)

    def derive():
        for name in ("PDS-I", "ADMM"):
            scheme = ops.scheme(name, f=ops.SquaredL2(), g=ops.L21(), A=ops.Gradient(shape))
            assert scheme.certify().proven
            str(scheme), str(scheme.reduce())

    assert peak_of(derive) < 8 * np.prod(shape) / 4


def check_our_communicators_are_freed_with_the_users():
    x = noise((6,))
    # MPICH has 2,048, and we take two for each of the user's. Those of one rank need no waiting for the others.
    for original in [MPI.COMM_SELF] * 1100 + [COMM] * 3:
        comm = original.Dup()
        f = ops.SquaredL2(DistributedArray.to_dist(x, base_comm=comm))
        comm.Free()
    with pytest.raises(ops.InputError, match="has been freed"):
        ops.solve(f)


def main(checks, names):
    for name, check in list(checks.items()):
        if name.startswith("check_") and (not names or name in names):
            try:
                with Communicator.of(COMM).guarded():
                    check()
            except (Exception, pytest.fail.Exception):
                if COMM.rank == 0:
                    print(f"FAILED {name}\n{traceback.format_exc()}", flush=True)
            else:
                if COMM.rank == 0:
                    print(f"passed {name}", flush=True)


if __name__ == "__main__":
    main(globals(), sys.argv[1:])
