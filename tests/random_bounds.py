"""Seeded rules whose bounds are held against runs in plain NumPy. Run it for many: python -m tests.random_bounds 200

A rule is one Python function, which is given opsplit's symbols once and NumPy's operations once. The problems have
their solutions away from the origin, where neither term has a zero gradient.
"""

import sys
from types import SimpleNamespace

import numpy as np

import opsplit as ops

STEPS, SIZE = 25, 3


def problem(draw, L, mu):
    """A Huber-like h in turned coordinates, and a weighted l1 norm f whose sum with it is least at `star`."""
    length = 10 ** draw.uniform(-3, 3)
    star, width = length * draw.standard_normal(SIZE), length * 10 ** draw.uniform(-1.5, 0.5)
    turn = np.linalg.qr(draw.standard_normal((SIZE, SIZE)))[0]
    weight, tilt = L * width * draw.exponential(size=SIZE) * draw.integers(2), L * length * draw.standard_normal(SIZE)
    inside, outside = draw.permutation([L, mu]) if draw.random() < 0.3 else (L, mu)

    def h(x):
        z = turn @ (x - star)
        return np.sum(inside * z**2 + (outside - inside) * np.maximum(abs(z) - width, 0) ** 2) / 2 + tilt @ (x - star)

    def gradient(x):
        near = np.clip(z := turn @ (x - star), -width, width)
        return turn.T @ (inside * near + outside * (z - near)) + tilt

    def f(x):
        return weight @ abs(x - star) - tilt @ (x - star)

    def prox(v, step):
        return star + np.sign(z := v + step * tilt - star) * np.maximum(abs(z) - step * weight, 0)

    h.grad, f.prox = gradient, prox
    start = star + length * draw.standard_normal(SIZE) * (draw.random(SIZE) < 0.7) + 1e-3 * length
    return SimpleNamespace(f=f, h=h, norm=np.linalg.norm), star, start


def rule_of(draw, L):
    step, lead, anchor = round(draw.uniform(0.3, 1.3), 1) / L, draw.choice([0, 1]), draw.random() < 0.25
    lag, weight, relaxation = draw.integers(3, 6), draw.choice([0, 0.5, 1]), draw.choice([1, 1, 1, 0.5])

    def rule(o, x, w, a, k):
        y = x + weight * k / (k + lag) * (x - w)
        new = o.f.prox(y - step * o.h.grad(y if lead else x), step)
        new = x + relaxation * (new - x)
        return new + (a - new) / (k + 2) if anchor else new, x, a, k + 1

    measures = {
        "objective": lambda o, x, star: o.f(x) + o.h(x),
        "distance": lambda o, x, star: o.norm(x - star) ** 2,
        "residual": lambda o, x, star: o.norm(x - o.f.prox(x - o.h.grad(x) / L, 1 / L)) ** 2,
    }
    return rule, measures


def largest_share(seed, for_all=False):
    """The most of its bound that a run reaches, or `None` if there is no bound."""
    draw = np.random.default_rng(seed)
    L = float(f"{10 ** draw.uniform(-4, 4):.3g}")
    mu, (rule, measures) = draw.choice([0, 0, 0.1]) * L, rule_of(draw, L)
    symbols = SimpleNamespace(f=ops.function("f"), h=ops.function("h", lipschitz=L, convexity=mu), norm=ops.norm)
    method = ops.iteration(lambda x, w, a, k: rule(symbols, x, w, a, k), start=lambda x: (x, x, x, 0))
    name, steps = str(draw.choice(["objective", "residual"] + ["distance"] * (not for_all))), int(draw.integers(1, 5))
    measure = name if name != "residual" else lambda x: measures[name](symbols, x, None)
    found = method.worst_case(None if for_all else steps, measure=measure)
    if (found.constant if for_all else found.bound) == np.inf:
        return None
    assert found.proven, seed
    shares = []
    for _ in range(40):
        numbers, star, x = problem(draw, L, mu)
        state, values = (x, x, x, 0), []
        for _ in range(STEPS if for_all else steps):
            state = rule(numbers, *state)
            values.append(measures[name](numbers, state[0], star) / np.sum((x - star) ** 2))
        if for_all:
            reached = values if found.iterate == "last" else np.minimum.accumulate(values)
            shares.append(max(reached * np.arange(1.0, STEPS + 1) ** found.order) / found.constant)
        else:
            shares.append(values[-1] / found.bound)
    return max(shares)


if __name__ == "__main__":
    for seed in range(int(sys.argv[1])):
        shares = [largest_share(seed, for_all) for for_all in (False, True)[: 1 + (seed % 5 == 0)]]
        print(seed, *shares, flush=True)
        assert all(share is None or share <= 1 + 1e-5 for share in shares)
