"""Seeded update rules, each written once and run both on opsplit's symbols and in plain NumPy.

A rule takes `m`, which holds the calls, the maps and the scalars. A `slip` other than 0 makes it another method.
"""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np

import opsplit as ops

N = 3


@dataclass(frozen=True)
class Units:
    """The smoothness of h and F, the norms of A and B, and the factor by which each variable is stored."""

    L: float = 1.0
    A: float = 1.0
    B: float = 1.0
    stored: tuple = (1.0,) * 6

    @staticmethod
    def random(rng):
        L, A, B, *stored = 10.0 ** rng.integers(-9, 10, 9)
        return Units(L, A, B, tuple(stored))


def forward_backward(m, x):
    return (
        x + m.theta * (m.f(x - m.tau * m.h(x), m.tau) - x) + m.slip * m.tau * m.A.H @ (m.A @ x) * (m.u.L / m.u.A**2),
    )


def smooth_at_a_map(m, x):
    return (m.f(x - m.tau / m.u.A**2 * (m.A.H @ m.h(m.A @ x)), m.tau / m.u.A**2),)


def landweber(m, x):
    return (x - m.step_A * (m.A.H @ (m.A @ x)) - m.slip * m.step_B * (m.B.H @ (m.B @ x)),)


def implicit_step(m, x):
    return (x + m.theta * (m.solve(1 + m.step_A * m.A.H @ m.A, x) - x),)


def two_solves(m, x):
    return (m.solve(1 + m.step_A * m.A.H @ m.A + m.step_B * m.B.H @ m.B, x - m.slip * m.tau * m.h(x)),)


def semi_implicit(m, x):
    return (m.solve(1 + m.step_A * m.A.H @ m.A, x - m.tau * m.h(x)),)


def douglas_rachford(m, z):
    x = m.f(z, m.tau)
    return (z + m.theta * (m.g((2 + m.slip) * x - (1 + m.slip) * z, m.tau) - x),)


def douglas_rachford_with_a_solve(m, z):
    x = m.solve(1 + m.step_A * m.A.H @ m.A, z)
    return (z + m.theta * (m.g((2 + m.slip) * x - (1 + m.slip) * z, m.tau) - x),)


def davis_yin(m, z):
    x = m.f(z, m.tau)
    return (z + m.theta * (m.g(2 * x - z - m.tau * m.h(x + m.slip * (z - x)), m.tau) - x),)


def malitsky_tam(m, u, v):
    x = m.f(u, m.tau)
    y = m.g(v - u + x, m.tau)
    z = m.k(x + y - v + m.slip * (x - y), m.tau)
    return u + m.theta * 0.5 * (y - x), v + m.theta * 0.5 * (z - y)


def pdhg(m, x, p):
    y = m.f(x - m.tau * m.A.H @ p, m.tau)
    q = m.g_dual(p + m.sigma * m.A @ (y + (1 + m.slip) * (y - x)), m.sigma)
    return x + m.theta * (y - x), p + m.theta * (q - p)


def condat_vu(m, x, p):
    y = m.f(x - m.tau * (m.h(x) + m.A.H @ p), m.tau)
    q = m.g_dual(p + m.sigma * m.A @ (y + (1 + m.slip) * (y - x)), m.sigma)
    return x + m.theta * (y - x), p + m.theta * (q - p)


def condat_vu_with_two_maps(m, x, p, q):
    y = m.f(x - m.tau * (m.h(x) + m.A.H @ p + m.B.H @ q), m.tau)
    return (
        y,
        m.g_dual(p + m.sigma * m.A @ (2 * y - x), m.sigma),
        m.k_dual(q + m.rho * m.B @ ((2 + m.slip) * y - (1 + m.slip) * x), m.rho),
    )


def pd3o(m, z, p):
    x = m.f(z, m.tau)
    w = x - m.tau * m.h(x)
    p = m.g_dual(p + m.sigma * m.A @ (x + (1 + m.slip) * (w - z - m.tau * m.A.H @ p)), m.sigma)
    return w - m.tau * m.A.H @ p, p


def pd3o_with_two_maps(m, z, p, q):
    x = m.f(z, m.tau)
    w = x - m.tau * m.h(x)
    u = x + (1 + m.slip) * (w - z - m.tau * (m.A.H @ p + m.B.H @ q))
    p, q = m.g_dual(p + m.sigma * m.A @ u, m.sigma), m.k_dual(q + m.rho * m.B @ u, m.rho)
    return w - m.tau * (m.A.H @ p + m.B.H @ q), p, q


def admm_with_a_solve(m, z, u):
    x = m.solve(m.u.L + m.sigma * m.A.H @ m.A, m.sigma * m.A.H @ (z - u))
    z = m.g(m.A @ x + u, 1 / m.sigma)
    return z, u + (1 + m.slip) * (m.A @ x - z)


def balanced_alm(m, x, p):
    y = m.f(x - m.tau * m.A.H @ p, m.tau)
    return y, p + m.theta * m.solve(m.tau * m.A @ m.A.H + 0.1 / m.sigma, m.A @ (y + (1 + m.slip) * (y - x)))


def tseng(m, x):
    y = m.f(x - m.tau * m.F(x), m.tau)
    return (y - (1 + m.slip) * m.tau * (m.F(y) - m.F(x)),)


def forward_on_a_lipschitz_operator(m, x):
    return (m.f(x - m.tau * m.F(x), m.tau),)


def heavy_ball(m, x, w):
    return x - m.tau * m.h(x) + m.slip * (x - w), x


def composed(m, x, y):
    """A chain of pieces that the seed picks."""
    rng, made = np.random.default_rng(m.seed), [x, y]
    pieces = [
        lambda v: m.f(v, m.tau),
        lambda v: m.g(v, m.tau),
        lambda v: v - m.tau * m.h(v),
        lambda v: m.solve(1 + m.step_A * m.A.H @ m.A, v),
        lambda v: v - m.step_B * m.B.H @ (m.B @ v),
    ]

    def mixed():
        weight = rng.choice([0, 0, 0.5, -1, 2])
        return (1 - weight) * made[-1] + (weight + m.slip) * made[rng.integers(len(made))]

    for k in rng.permutation(len(pieces))[: rng.integers(1, 4)]:
        made.append(pieces[k](mixed()))
    return x + m.theta * (made[-1] - x), made[rng.integers(len(made))] if rng.integers(2) else made[-1]


# Each rule, with its name when it is not relaxed and has no slip. One that has a slip must lose that name.
RULES = {
    forward_backward: None,
    smooth_at_a_map: None,
    landweber: None,
    implicit_step: None,
    two_solves: None,
    semi_implicit: None,
    douglas_rachford: "Douglas-Rachford",
    douglas_rachford_with_a_solve: None,
    davis_yin: "Davis-Yin",
    malitsky_tam: None,
    pdhg: "PDHG",
    condat_vu: "Condat-Vu",
    condat_vu_with_two_maps: None,
    pd3o: "PD3O",
    pd3o_with_two_maps: None,
    admm_with_a_solve: None,
    balanced_alm: None,
    tseng: "Tseng",
    forward_on_a_lipschitz_operator: None,
    heavy_ball: "gradient-descent",
    composed: None,
}
# The step of two more variables that no call reads.
UNREAD = [[[0.5, 1], [0, -0.5]], [[-1, 1], [0, -1]], [[1, 1], [0, 1]], [[0, -1], [1, 0]], [[1.01, 0], [0, 0]]]


@dataclass(frozen=True)
class Case:
    rule: object
    seed: int
    tau: float
    sigma: float
    theta: float
    slip: float
    unread: object = None
    units: Units = Units()

    @staticmethod
    def random(seed):
        rng = np.random.default_rng(seed)
        rule = composed if seed % 4 == 3 else list(RULES)[seed % len(RULES)]
        tau, sigma = rng.choice([0.25, 0.5, 0.8, 1, 1, 1.5, 2, 2.1]), rng.choice([0.2, 0.25, 0.5, 0.5, 1, 1, 1.1, 3])
        theta = rng.choice([1, 1, 1, 1, 0.5, 1.5, 1.9, 2, 2.2])
        slip = rng.choice([-1, -0.5, 0.3, 1, 4, 1e-3, 1e-7]) if rng.random() < 0.3 else 0
        unread = UNREAD[rng.integers(len(UNREAD))] if rng.random() < 0.1 else None
        return Case(rule, seed, *map(float, (tau, sigma, theta, slip)), unread)

    def rescaled(self):
        return replace(self, units=Units.random(np.random.default_rng([self.seed, 1])))

    @property
    def size(self):
        return self.rule.__code__.co_argcount - 1 + 2 * (self.unread is not None)

    @property
    def scalars(self):
        """τ is in units of 1/L, and σ and ρ in those of L/‖A‖² and L/‖B‖²."""
        u = self.units
        steps = {"tau": self.tau / u.L, "sigma": self.sigma * u.L / u.A**2, "rho": self.sigma * u.L / u.B**2}
        return steps | {"theta": self.theta, "step_A": self.tau / u.A**2, "step_B": self.sigma / u.B**2}

    def step(self, calls, scalars, stored):
        m = SimpleNamespace(**calls, **scalars, u=self.units, slip=self.slip, seed=self.seed)
        state = [v / scale for v, scale in zip(stored, self.units.stored, strict=False)]
        if self.unread is None:
            following = self.rule(m, *state)
        else:
            (a, b), (c, d), (*read, r, s) = *self.unread, state
            following = (*self.rule(m, *read), a * r + b * s, c * r + d * s)
        return tuple(scale * v for v, scale in zip(following, self.units.stored, strict=False))

    def scheme(self, scalars=None, **maps):
        """The rule on classes of functions and maps, or on these matrices."""
        u, (f, g, k) = self.units, map(ops.function, "fgk")
        calls = {"f": f.prox, "g": g.prox, "k": k.prox, "g_dual": g.conj.prox, "k_dual": k.conj.prox}
        calls |= {"h": ops.function("h", lipschitz=u.L).grad, "F": ops.monotone("F", lipschitz=u.L)}
        for name, norm in (("A", u.A), ("B", u.B)):
            calls[name] = ops.linear(norm * maps[name]) if maps else ops.linear(name, norm=norm)
        calls["solve"] = lambda map_, v: map_.inv @ v
        names = [f"c{i}" for i in range(self.size)]
        return ops.iteration(lambda *c: self.step(calls, scalars or self.scalars, c), variables=names)

    def with_symbols(self):
        """The rule with a symbol for each scalar, and the numbers for those that it uses."""
        scheme = self.scheme({name: ops.scalar(f"s_{name}") for name in self.scalars})
        return scheme, {f"s_{name}": value for name, value in self.scalars.items() if f"s_{name}" in scheme.symbols}

    def matrix(self, data):
        """The step on linear data, in plain NumPy."""

        def prox(H):
            return lambda v, step: np.linalg.solve(np.eye(N) + step * H, v)

        def dual(H):
            return lambda v, step: v - step * prox(H)(v / step, 1 / step)

        calls = {name: prox(data[name]) for name in "fgk"} | {f"{name}_dual": dual(data[name]) for name in "gk"}
        calls |= {"h": data["h"].__matmul__, "F": data["F"].__matmul__, "A": Matrix(data["A"]), "B": Matrix(data["B"])}
        calls["solve"] = lambda map_, v: np.linalg.solve(map_.entries, v)
        return np.vstack(self.step(calls, self.scalars, np.split(np.eye(N * self.size), self.size)))


class Matrix:
    """An array with `.H`, to which a number adds a multiple of the identity."""

    __array_ufunc__ = None

    def __init__(self, entries):
        self.entries = entries

    @property
    def H(self):
        return Matrix(self.entries.T)

    def __matmul__(self, other):
        return Matrix(self.entries @ other.entries) if isinstance(other, Matrix) else self.entries @ other

    def __rmul__(self, number):
        return Matrix(number * self.entries)

    def __add__(self, other):
        return Matrix(self.entries + (other.entries if isinstance(other, Matrix) else other * np.eye(N)))

    __radd__ = __add__


def linear_data(rng, steep=1e6):
    """Hessians and maps at the edges of their classes. They share their axes half of the time."""
    is_aligned = rng.integers(2)

    def axes():
        return np.eye(N) if is_aligned else np.linalg.qr(rng.normal(size=(N, N)))[0]

    def hessian(values):
        return (basis := axes()) * rng.choice(values, N) @ basis.T

    data = {name: hessian([0, 0, steep, rng.uniform(0.2, 3)]) for name in "fgk"}
    data |= {name: axes() * rng.choice([0, 1, 1, rng.uniform(0.3, 1)], N) @ axes() for name in "AB"}
    turn = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, rng.integers(2)]])
    return data | {"h": hessian([0, 1, 1, rng.uniform(0.3, 1)]), "F": (basis := axes()) @ turn @ basis.T}
