"""What any triple gets: a step, data by name, and errors that name the block."""

import numpy as np
import pytest

import opsplit as ops
from tests.opsplit.schemes.problems import assert_same, dense, flat, random_point
from tests.reductions.test_factoring import degenerate_triple


@pytest.mark.parametrize("seed", range(12))
def test_a_step_is_the_dense_solve(seed):
    scheme, D, matrix, offset, units = degenerate_triple(seed)
    c = random_point(scheme, np.random.default_rng(0))
    Q, scale = D @ D.T, np.outer(units, units)
    predicted = np.linalg.solve((matrix + Q) / scale, (Q @ flat(c) - offset) / units) / units
    assert_same(scheme.predict(c), [predicted])
    assert_same(scheme.step(c), [flat(c) + dense(scheme.relaxation, scheme.shapes) @ (predicted - flat(c))])


def test_binding_leaves_the_scheme_as_it_was():
    plain = ops.scheme("PDS-I")
    text = str(plain)
    bound = plain.bind(A=np.ones((2, 3)), Gamma=2).bind(f=ops.L1())
    assert (str(plain), set(bound.symbols), bound.shapes) == (text, {"g", "M"}, ((3,), (2,)))


def test_a_step_does_not_touch_or_share_its_input():
    scheme = ops.scheme("DRS", f=ops.Zero(), g=ops.Zero(), gamma=1)
    c = tuple(np.ones((2, 2), np.float32) for _ in range(3))
    results = [*scheme.step(c), *scheme.reduce().project(c), *scheme.reduce().lift(c[:1])]
    assert not any(np.shares_memory(x, y) for x in results for y in c)
    assert {(x.shape, x.dtype) for x in results} == {((2, 2), np.dtype(np.float32))}


def test_the_lift_is_the_solution_and_not_the_iterate():
    reduced = ops.scheme("DRS", f=ops.SquaredL2(3), g=ops.Box(0, 1)).reduce()
    v = (np.zeros(1),)
    for _ in range(60):
        v = reduced.step(v)
    assert reduced.lift(v)[0] == pytest.approx(1)
    assert v[0] != pytest.approx(1)


def test_errors_name_the_block_and_the_cause():
    f, A = ops.function("f"), ops.linear("A")
    with pytest.raises(ops.OpsplitError, match="x, p depend on each other"):
        str(ops.Scheme([[f, A.H], [-A, f.conj]], 1, variables="x p"))
    with pytest.raises(ops.OpsplitError, match="no data for the symbols f, A"):
        ops.scheme("PDS-I", g=ops.L1(), M=1, Gamma=1).step((np.ones(2), np.ones(2)))
    scheme = ops.scheme("ADMM", f=ops.SquaredL2(), g=ops.L1(), A=np.ones((2, 3)))
    with pytest.raises(ops.OpsplitError, match="variable a has shape"):
        scheme.step((np.ones(3), np.ones(3), np.ones(2)))
    with pytest.raises(ops.OpsplitError, match="variable v"):
        scheme.reduce().lift((np.array([np.nan, 1]),))
    with pytest.raises(ops.OpsplitError, match="3 arrays"):
        scheme.reduce().project((np.ones(2),))


def test_short_ways_to_write_a_triple():
    f, g, h = map(ops.function, "fgh")
    operator, metric = [[f, 1], [-1, g.conj]], [[1, -1], [-1, 1]]
    full = ops.Scheme(operator, metric, [[1, 0], [0, 0.5]], [0, h], "x p")
    short = ops.Scheme(operator, np.array(metric), [1, 0.5], {"p": h}, "x p")
    assert short.triple() == full.triple()


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda f: ops.Scheme([[f]], 1, variables=2), "different names"),
        (lambda f: ops.Scheme([[f]], 1, variables=[["x"]]), "non-empty string"),
        (lambda f: ops.Scheme([[f]], 1, forward={"y": f}), "no variable 'y'"),
        (lambda f: ops.Scheme([[f]], ops.metric("f")), "both called f"),
        (lambda f: ops.resolvent(f, "f").bind(f=1), "both called f"),
        (lambda f: ops.Scheme([[f]], 1).bind(f=None), "are None"),
        (lambda f: ops.monotone(forward=abs, cocoercivity="1"), "positive number"),
    ],
)
def test_mistakes_in_writing_a_triple(mistake, message):
    with pytest.raises(ops.InputError, match=message):
        mistake(ops.function("f"))
