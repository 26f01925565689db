"""What every rank checks of the fused engines. It is launched as `checks.py` is."""

import sys
from functools import partial
from unittest import mock

import numpy as np
import pylops
import pylops_mpi
import pytest
from checks import COMM, SHAPE, blocks, close, copied, denoising, main, noise, objective, own, peak_of, spread, whole
from pylops_mpi import StackedDistributedArray

import opsplit as ops
from opsplit.driver.stepper import Stepper
from opsplit.engines import compile_cost, strips
from opsplit.engines.cache import Cache
from opsplit.engines.llvm import compiler
from opsplit.engines.scheduling import plans
from opsplit.operators.distributed.ranks import Communicator

IS_LAST = COMM.rank == COMM.size - 1
BOUNDARIES = ("neumann", "periodic")


def cuts(n):
    """Pieces of one plane at each end of the grid, and an empty piece in each position."""
    if COMM.size == 2:
        return [[1, n - 1], [n - 1, 1], [0, n], [n, 0]]
    return [[1, n - 2, 1], [n - 2, 1, 1], [0, 2, n - 2], [2, 0, n - 2], [2, n - 2, 0]]


def assert_matches(make, data, name, tolerance=1e-10, expected_engine=None, steps=4, **options):
    """The iterates and the residuals are those of a serial run."""
    serial = ops.solve(make(np.array), tol=0, max_iter=steps, engine="numpy", **options)
    found = ops.solve(make(data), tol=0, max_iter=steps, engine=name, **options)
    assert found.engine == (expected_engine or name)
    for ours, theirs in zip(found.state, serial.state, strict=True):
        assert whole(ours).dtype == theirs.dtype
        close(whole(ours).ravel(), theirs.ravel(), atol=tolerance)
    for side in ("primal_residual", "dual_residual"):
        close(found.history[side], serial.history[side], atol=100 * tolerance)
    return found


def total_variation(b, boundary):
    D = ops.Gradient(b.shape, boundary)
    return lambda data: ops.scheme("PDS-I", f=ops.SquaredL2(data(b)), g=0.3 * ops.L21(), A=D, M=4.0, Gamma=4.0)


def check_strips_cross_any_cut():
    for shape in ((5, 4, 6), (7,)):
        for axis, n in enumerate(shape):
            for k, lengths in enumerate(cuts(n)):
                for boundary in BOUNDARIES:
                    data = partial(spread, axis=axis, lengths=lengths)
                    strip = mock.patch.object(strips, "_STRIP", [7, 50, 16384][k % 3])
                    with strip, mock.patch.object(plans, "plans", Cache(2)):
                        result = assert_matches(total_variation(noise(shape), boundary), data, "numpy")
                    assert result.x.local_shapes == data(noise(shape)).local_shapes


def check_kernels_cross_any_cut():
    shape = (5, 4, 6)
    for axis, boundary in ((0, "neumann"), (1, "periodic"), (2, "neumann")):
        for lengths in cuts(shape[axis]):
            data = partial(spread, axis=axis, lengths=lengths)
            assert_matches(total_variation(noise(shape), boundary), data, "numba")


def check_stencils_that_reach_further_than_a_plane():
    b, kernel = noise(SHAPE), abs(noise((5, 3, 1))) / 15
    maps = [ops.Hessian(SHAPE), ops.Gradient(SHAPE, "dirichlet", axes=(1, 2)), ops.stack([ops.Laplacian(SHAPE), 2.0])]
    maps += [ops.Convolution(kernel, SHAPE, boundary) for boundary in ("periodic", "zero")]
    for k, A in enumerate(maps):

        def make(data, A=A):
            return ops.scheme("PDS-I", f=ops.SquaredL2(data(b)), g=0.3 * ops.L1(), A=A, M=14.0, Gamma=14.0)

        assert_matches(make, spread, "numpy" if k else "numba")


def check_other_precisions_and_broadcast_arrays():
    assert_matches(total_variation(noise(SHAPE, dtype=complex), "periodic"), spread, "numpy")
    assert_matches(total_variation(noise(SHAPE, dtype=np.float32), "neumann"), spread, "numpy", 1e-5)
    assert_matches(total_variation(noise(SHAPE), "neumann"), copied, "numpy")


def check_a_serial_map_takes_broadcast_arrays_only():
    b = noise(SHAPE)
    K = ops.linear(pylops.Roll(SHAPE, axis=0, shift=2)).named("K")
    A = ops.Gradient(SHAPE) @ K

    def make(data):
        return ops.scheme("PDS-I", f=ops.SquaredL2(data(b)), g=ops.L21(), A=A, M=4.0, Gamma=4.0)

    assert_matches(make, copied, "numpy")
    with pytest.raises(ops.OpsplitError, match=r"the map K .* cannot be distributed"):
        ops.solve(make(spread))


def check_calls_run_between_passes():
    b, w, D = noise(SHAPE), 1 + abs(noise(SHAPE, 1)), ops.Gradient(SHAPE)
    shrink = ops.function(prox=lambda v, t: v * max(0.0, 1 - t / np.linalg.norm(v)))
    steps = {"M": 20.0, "Gamma": 20.0}
    for parts in (
        lambda data: {"f": ops.L2().shift(data(b)), "g": shrink, "A": D},
        lambda data: {"f": ops.SquaredL2(data(b)), "g": ops.L21(axis=1), "A": D @ ops.Diagonal(w)},
        lambda data: {"f": ops.LeastSquares(ops.Diagonal(data(w)), b), "g": ops.L1(), "A": ops.stack([D, -D])},
        lambda data: {"f": ops.L21().shift(data(b)), "g": ops.Huber(), "A": ops.stack([D, ops.Identity(SHAPE)])},
    ):
        assert_matches(lambda data, parts=parts: ops.scheme("PDS-I", **parts(data), **steps), spread, "numpy")


def check_a_grid_that_is_not_cut_between_planes():
    b = noise(SHAPE)
    assert_matches(total_variation(b, "neumann"), lambda x: spread(x.ravel()) if x is b else x, "auto", 1e-10, "numpy")


def check_accelerations():
    b = noise(SHAPE)
    for names in (["relaxation", "rebalancing"], ["halpern"], ["anderson"]):
        assert_matches(total_variation(b, "neumann"), spread, "numpy", 1e-8, steps=35, accelerate=names)


def check_operators_of_pylops_mpi_are_fused_around():
    matrices = blocks(columns=6)
    tall, b = pylops_mpi.MPIVStack(own(matrices)), noise((sum(map(len, matrices)),))
    parts = {"f": ops.L1(), "M": 9.0, "Gamma": 9.0}

    def make(data):
        if data is np.array:
            return ops.scheme("PDS-I", g=ops.SquaredL2(b), A=np.vstack(matrices), **parts)
        return ops.scheme("PDS-I", g=ops.SquaredL2(spread(b, lengths=list(map(len, matrices)))), A=tall, **parts)

    assert assert_matches(make, spread, "numpy").x.partition is pylops_mpi.Partition.BROADCAST


def check_a_stacked_start_comes_back_stacked():
    b, p = noise(SHAPE), noise((3, *SHAPE), 1)
    start = (spread(b), StackedDistributedArray([spread(part) for part in p]))
    result = ops.solve(denoising("PDS-I", spread(b)), x0=start, tol=0, max_iter=3, engine="numpy")
    assert isinstance(result.dual[0], StackedDistributedArray)
    close(whole(result.dual[0]), ops.solve(denoising("PDS-I", b), x0=(b, p), tol=0, max_iter=3).dual[0].ravel())


def check_data_that_are_split_differently_run_unfused():
    b, w = noise(SHAPE), abs(noise(SHAPE, 1))

    def make(data):
        weights = w if data is np.array else spread(w, axis=1)
        return ops.scheme("DRS", f=ops.SquaredL2(data(b)), g=ops.L1(weights), gamma=1.0)

    assert_matches(make, spread, "auto", expected_engine="generic")
    with pytest.raises(ops.OpsplitError, match="330 entries are split differently"):
        ops.solve(make(spread), engine="numpy")


def check_resuming_is_exact_to_the_bit():
    what = objective(spread(noise(SHAPE)))
    run = partial(ops.solve, what, tol=0, accelerate=["relaxation", "rebalancing"], engine="numpy")
    assert np.array_equal(whole(run(max_iter=18, state=run(max_iter=17).state).x), whole(run(max_iter=35).x))


def check_auto_takes_one_branch_on_all_ranks():
    make, data = total_variation(noise((5, 4, 6)), "neumann"), partial(spread, lengths=cuts(5)[-1])
    with mock.patch.object(compile_cost, "_MARGIN", 0.0):
        assert_matches(make, data, "auto", expected_engine="numba")
        with mock.patch.object(compiler, "is_available", lambda: not IS_LAST):
            assert_matches(make, data, "auto", expected_engine="numpy")
            with pytest.raises(ops.OpsplitError, match="needs llvmlite"):
                ops.solve(make(data), engine="numba")


def spent_in(method, gauge, work):
    """What `gauge(call)` gives for each call of a method of the stepper."""
    plain, found = getattr(Stepper, method), []

    def gauged(*arguments):
        results = []
        found.append(gauge(lambda: results.append(plain(*arguments))))
        return results[0]

    with mock.patch.object(Stepper, method, gauged):
        work()
    return found


def check_steps_that_vary():
    b = noise(SHAPE)
    D, g = ops.Gradient(SHAPE), 0.3 * ops.L21()

    def monotone(data):
        h, f = ops.SquaredL2(data(b)), ops.L1()

        def rule(x, t):
            new = f.prox(x - t * h.grad(x), t)
            return ops.where(h(new) + f(new) <= h(x) + f(x), (new, t), (x, t / 2))

        return ops.iteration(rule, start=lambda x: (x, 9))

    for make in (
        lambda data: total_variation(b, "neumann")(data).accelerated(),
        lambda data: total_variation(b, "periodic")(data).anchored(),
        lambda data: ops.scheme("line-search-PDHG", f=ops.SquaredL2(data(b)), g=g, A=D),
        monotone,
    ):
        serial = ops.solve(make(np.array), tol=0, max_iter=8, engine="numpy")
        for name in ("numpy", "numba"):
            half = ops.solve(scheme := make(spread), tol=0, max_iter=4, engine=name)
            found = ops.solve(scheme, tol=0, max_iter=4, engine=name, state=half.state)
            close(whole(found.x).ravel(), serial.x.ravel(), atol=1e-10)
            close(found.state[-1], serial.state[-1], atol=1e-10)


def check_a_measured_step_makes_one_reduction():
    traffic, scheme = Communicator.of(COMM).traffic, denoising("PDS-I", spread(noise(SHAPE)))

    def reductions(call):
        traffic.clear()
        call()
        return traffic["reductions"]

    assert spent_in("measure", reductions, lambda: ops.solve(scheme, tol=0, max_iter=5, engine="numpy")) == [1, 1]


def check_steps_take_few_volumes():
    b = spread(noise((32 * COMM.size, 64, 64)), lengths=[32] * COMM.size)
    scheme = ops.scheme("PDS-I", f=ops.SquaredL2(b), g=ops.L21(), A=ops.Gradient(b.global_shape))
    run = partial(ops.solve, scheme, tol=0, max_iter=3, engine="numpy")
    # The state is there before the first step, which allocates all that the rest use.
    first, last = COMM.allreduce(np.array(spent_in("measure", peak_of, run)) / b.local_array.nbytes) / COMM.size
    assert first < 5 and last < 0.1, (first, last)


if __name__ == "__main__":
    main(globals(), sys.argv[1:])
