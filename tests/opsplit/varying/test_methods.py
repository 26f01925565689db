"""The catalogue's varying methods, against loops in NumPy that follow their papers."""

import inspect
import itertools
import math
import pickle

import numpy as np
import pytest
from numpy.linalg import norm

import opsplit as ops
from opsplit.engines.llvm import compiler

rng = np.random.default_rng(0)
X, b, y, x0 = rng.standard_normal((9, 6)), rng.standard_normal(9), rng.standard_normal(6), rng.standard_normal(6)
A, K, L = rng.standard_normal((4, 6)), rng.standard_normal((6, 6)), norm(X, 2) ** 2
K = K - K.T + 0.1 * np.eye(6)
STEPS, gamma, tau, sigma = 25, 1 / L, 0.2, 0.3


def slope(x):
    return X.T @ (X @ x - b)


def soft(v, t):
    return np.sign(v) * np.maximum(abs(v) - t, 0)


def towards_y(v, t):
    return (v + t * y) / (1 + t)


def fista(restarts=False):
    x, z, t = x0, x0, 1
    while True:
        new = soft(z - gamma * slope(z), gamma)
        t = 1 if restarts and (z - new) @ (new - x) > 0 else t
        t, last = (1 + math.sqrt(1 + 4 * t * t)) / 2, t
        x, z = new, new + (last - 1) / t * (new - x)
        yield x


def ogm():
    x, z, t = x0, x0, 1
    while True:
        new, s = z - gamma * slope(z), (1 + math.sqrt(1 + 4 * t * t)) / 2
        x, z, t = new, new + (t - 1) / s * (new - x) + t / s * (new - z), s
        yield x


def halpern():
    x = x0
    for k in itertools.count():
        x = x0 / (k + 2) + (1 - 1 / (k + 2)) * (2 * soft(x, gamma) - x)
        yield x


def proximal_point():
    xs, ys = [x0], [x0, x0]
    for k in itertools.count():
        xs.append(soft(ys[-1], gamma))
        ys.append(xs[-1] + k / (k + 2) * (xs[-1] - xs[-2]) - k / (k + 2) * (xs[-2] - ys[-2]))
        yield xs[-1]


def extra_anchored():
    x = x0
    for k in itertools.count():
        half = x + (x0 - x) / (k + 2) - gamma * K @ x
        x = x + (x0 - x) / (k + 2) - gamma * K @ half
        yield x


def chambolle_pock():
    x, bar, p, t, s = x0, x0, np.zeros(4), tau, sigma
    while True:
        p = np.clip(p + s * A @ bar, -1, 1)
        new, theta = towards_y(x - t * A.T @ p, t), 1 / math.sqrt(1 + 2 * 0.7 * t)
        x, bar, t, s = new, new + theta * (new - x), theta * t, s / theta
        yield x


def malitsky_pock():
    """With its inner loop. It yields once for each trial."""
    x, p, t, theta, beta = x0, np.zeros(4), tau, 1, sigma / tau
    while True:
        new, s = towards_y(x - t * A.T @ p, t), t * math.sqrt(1 + theta)
        while True:
            q = np.clip(p + beta * s * A @ (new + s / t * (new - x)), -1, 1)
            if math.sqrt(beta) * s * norm(A.T @ (q - p)) <= 0.99 * norm(q - p):
                break
            s *= 0.7
            yield x
        x, p, t, theta = new, q, s, s / t
        yield x


def adaptive():
    last, x, step, theta = x0, x0 - gamma * slope(x0), gamma, math.inf
    while True:
        new = min(math.sqrt(1 + theta) * step, norm(x - last) / (2 * norm(slope(x) - slope(last))))
        last, x, step, theta = x, x - new * slope(x), new, new / step
        yield x


def projective():
    x, p = x0, np.zeros(4)
    while True:
        a, c = towards_y(x - tau * A.T @ p, tau), soft(A @ x + sigma * p, sigma)
        u, v = (x - a) / tau - A.T @ p, (A @ x - c) / sigma + p
        separator = (x - a) @ (u + A.T @ p) + (A @ x - c) @ (v - p)
        dx, dp = u + A.T @ v, c - A @ a
        x, p = (old - separator / (dx @ dx + dp @ dp) * d for old, d in ((x, dx), (p, dp)))
        yield x


SMOOTH, PROX = {"h": ops.LeastSquares(X, b), "gamma": gamma}, {"f": ops.L1(), "gamma": gamma}
SADDLE = {"f": ops.SquaredL2(y), "g": ops.L1(), "A": A, "tau": tau, "sigma": sigma}
METHODS = {
    "FISTA": (fista, SMOOTH | PROX, "minimise f(x) + h(x)"),
    "restarted-FISTA": (lambda: fista(True), SMOOTH | PROX, "minimise f(x) + h(x)"),
    "OGM": (ogm, SMOOTH, "minimise h(x)"),
    "Halpern": (halpern, PROX, "minimise f(x)"),
    "accelerated-proximal-point": (proximal_point, PROX, "minimise f(x)"),
    "extra-anchored-gradient": (extra_anchored, {"F": ops.monotone(K), "gamma": gamma}, "find x with 0 ∈ F(x)"),
    "accelerated-PDHG": (chambolle_pock, SADDLE | {"mu": 0.7}, "minimise f(x) + g(A x)"),
    "line-search-PDHG": (malitsky_pock, SADDLE, "minimise f(x) + g(A x)"),
    "adaptive-gradient-descent": (adaptive, SMOOTH, "minimise h(x)"),
    "projective-splitting": (projective, SADDLE, "minimise f(x) + g(A x)"),
}


def test_every_varying_method_is_here():
    assert set(METHODS) == {name for name in ops.scheme_names() if ops.scheme(name)._varies}


@pytest.mark.parametrize("name", METHODS)
def test_it_agrees_with_its_textbook_loop(name):
    loop, parts, problem = METHODS[name]
    scheme, expected = ops.scheme(name, **parts), next(itertools.islice(loop(), STEPS - 1, None))
    assert repr(ops.scheme(name).problem).splitlines()[0] == problem
    state = scheme.start(x0)
    for _ in range(STEPS):
        state = scheme.step(state)
    np.testing.assert_allclose(state[0], expected, atol=1e-10)
    for engine in ("numpy", "numba"):
        result = ops.solve(pickle.loads(pickle.dumps(scheme)), x0=x0, tol=0, max_iter=STEPS, engine=engine)
        for ours, stored, stepped in zip(result.state, result.stored, state, strict=True):
            np.testing.assert_allclose([ours, stored], [stepped, stepped], atol=1e-8)


@pytest.mark.parametrize("name", METHODS)
def test_its_source_is_that_loop_too(name):
    loop, parts, _ = METHODS[name]
    given = {"grad_h": slope, "F": K.__matmul__, "prox_g": soft, "prox_g_conj": lambda v, t: np.clip(v, -1, 1)}
    given = parts | given | {"prox_f": towards_y if "A" in parts else soft}
    exec(ops.scheme(name).source(), made := {})

    def call(function, *state):
        keywords = inspect.getfullargspec(function).kwonlyargs
        return function(*state, **{key: given[key] for key in keywords})

    state = (x0, np.zeros(4))[: 1 + ("A" in parts)]
    state = call(made["start"], *state) if "start" in made else state
    for expected in itertools.islice(loop(), STEPS):
        state = call(made["step"], *state)
        np.testing.assert_allclose(state[0], expected, atol=1e-10)


@pytest.mark.parametrize("name", ["restarted-FISTA", "line-search-PDHG", "adaptive-gradient-descent", "Halpern"])
def test_a_saved_run_resumes_exactly(name, tmp_path):
    scheme = ops.scheme(name, **METHODS[name][1])
    ops.solve(scheme, x0=x0, tol=0, max_iter=7).state.save(tmp_path / "state.npz")
    resumed = ops.solve(scheme, state=tmp_path / "state.npz", tol=0, max_iter=13).state
    whole = ops.solve(scheme, x0=x0, tol=0, max_iter=20).state
    assert resumed.variables == scheme.variables and resumed.iteration == 20
    assert all(np.array_equal(ours, theirs) for ours, theirs in zip(resumed, whole, strict=True))


def test_a_warm_start_drops_the_momentum():
    earlier = ops.solve(ops.scheme("FISTA", **SMOOTH | PROX), tol=0, max_iter=30).state
    other = ops.scheme("FISTA", f=2 * ops.L1(), **SMOOTH)
    warm, fresh = (ops.solve(other, tol=0, max_iter=3, **start) for start in ({"state": earlier}, {"x0": earlier[0]}))
    assert np.array_equal(warm.x, fresh.x) and warm.state[2] == fresh.state[2] < 3


def test_the_steps_are_compiled_once_and_a_prox_stays_in_the_pass(monkeypatch):
    image, requests, kernels_for = rng.random((8, 9)), [], compiler.kernels_for
    monkeypatch.setattr(compiler, "kernels_for", lambda wanted: requests.append(len(wanted)) or kernels_for(wanted))
    fixed = ops.scheme("PDHG", f=ops.SquaredL2(image), g=0.3 * ops.L21(), A=ops.Gradient(image.shape))
    for scheme in (fixed, fixed.accelerated()):
        ops.solve(scheme, tol=0, max_iter=300, engine="numba")
    assert len(requests) == 4 and requests[:2] == requests[2:]


def test_they_are_compared_recorded_and_prepared():
    objective = ops.LeastSquares(X, b) + ops.L1()
    best = ops.solve(objective, tol=1e-10)
    table = ops.compare(["FISTA", "restarted-FISTA", ops.scheme("forward-backward").anchored()], objective, tol=1e-3)
    assert "anchored forward-backward" in repr(table)
    fista_ = ops.scheme("FISTA", **SMOOTH | PROX)
    history = ops.solve(fista_, tol=0, max_iter=60, record=True).history
    assert not any(name.endswith("_bound") for name in history) and "distance" not in history
    assert history["primal"][-1] == pytest.approx(best.objective, rel=1e-4)
    solver = ops.prepare(ops.scheme("FISTA", f=ops.scalar("w") * ops.L1(), **SMOOTH))
    assert [solver.solve(w=w).objective for w in (3, 1)][1] == pytest.approx(best.objective, rel=1e-5)
