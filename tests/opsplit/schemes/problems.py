"""Seeded data, and references that do not use the library."""

import numpy as np
import scipy.linalg

import opsplit as ops

PAPER = [name for name in ops.scheme_names() if name[:4] in ("LAG-", "PDS-", "MIX-")]
N, ROWS_A, ROWS_B = 4, 3, 2


def normal(rng, *shape, field=float):
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if field is complex else values


def definite(rng, n, field=float):
    root = normal(rng, n, n, field=field) / np.sqrt(n)
    return 0.5 * root @ root.conj().T + np.eye(n)


class Bowl:
    """½⟨x, Px⟩ + ⟨q, x⟩, whose prox in a metric is a dense solve."""

    def __init__(self, P, q):
        self.P, self.q = P, q

    @classmethod
    def random(cls, rng, n, field=float):
        return cls(definite(rng, n, field), normal(rng, n, field=field))

    @property
    def ours(self):
        return ops.Quadratic(self.P, self.q)

    @property
    def conj(self):
        return Bowl(np.linalg.inv(self.P), -np.linalg.solve(self.P, self.q))

    def prox(self, v, W):
        return np.linalg.solve(self.P + W, W @ v - self.q)


class Kink:
    """weight·‖x‖₁ or its conjugate, whose prox in a metric is found by coordinate descent."""

    def __init__(self, weight, dual=False):
        self.weight, self.dual = weight, dual

    @property
    def ours(self):
        return self.weight * ops.L1()

    @property
    def conj(self):
        return Kink(self.weight, dual=True)

    def prox(self, v, W):
        x = v.copy()
        for _ in range(5000):
            before = x.copy()
            for i in range(len(x)):
                free = x[i] - W[i] @ (x - v) / W[i, i]
                bound = self.weight if self.dual else self.weight / W[i, i]
                x[i] = np.clip(free, -bound, bound) if self.dual else free - np.clip(free, -bound, bound)
            if np.abs(x - before).max() < 1e-15:
                break
        return x


def random_parts(name, rng, field=float):
    """Maps and matrix metrics for one of the paper's schemes."""
    sizes = {"M": N, "Gamma": ROWS_B if name[0] == "M" else ROWS_A}
    sizes |= {} if name[0] == "P" else {"Omega": ROWS_A}
    sizes |= {"Theta": ROWS_A} if name[0] == "M" else {}
    parts = {key: definite(rng, n, field) for key, n in sizes.items()}
    parts["A"] = normal(rng, ROWS_A, N, field=field)
    return parts | ({"B": normal(rng, ROWS_B, N, field=field)} if name[0] == "M" else {})


def random_bowls(name, rng, field=float):
    sizes = {"f": N, "g": ROWS_A} | ({"h": ROWS_B} if name[0] == "M" else {})
    return {key: Bowl.random(rng, n, field) for key, n in sizes.items()}


def ours(functions):
    return {key: function.ours for key, function in functions.items()}


def random_point(method, rng, field=float):
    return tuple(normal(rng, *shape, field=field) for shape in method.shapes)


def dense(block, shapes):
    return block.to_dense(shapes, shapes)


def flat(blocks):
    return np.concatenate([np.ravel(block) for block in blocks])


def assert_same(first, second, tolerance=1e-10):
    first, second = flat(first), flat(second)
    assert np.abs(first - second).max() <= tolerance * max(np.abs(second).max(), 1e-300)


def fixed_point(method):
    """The fixed point of an affine iteration, by a dense solve."""
    sizes = [int(np.prod(shape)) for shape in method.shapes]

    def split(vector):
        return tuple(
            part.reshape(s) for part, s in zip(np.split(vector, np.cumsum(sizes)[:-1]), method.shapes, strict=True)
        )

    offset = flat(method.step(split(np.zeros(sum(sizes)))))
    matrix = np.array([flat(method.step(split(unit))) - offset for unit in np.eye(sum(sizes))]).T
    return split(scipy.linalg.lstsq(np.eye(len(offset)) - matrix, offset)[0])
