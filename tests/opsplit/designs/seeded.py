"""Seeded operators whose diagonal blocks are affine, so that dense algebra gives the solution and every step."""

import itertools
from dataclasses import dataclass

import numpy as np

import opsplit as ops


@dataclass
class Planted:
    operator: list
    forward: list | None
    solution: np.ndarray
    sizes: list[int]


def planted(seed, blocks, scale=1.0):
    """Quadratic functions, linear and empty blocks, forward terms, and couplings on a random connected graph."""
    rng = np.random.default_rng(seed)
    sizes = [int(n) for n in rng.integers(2, 4, blocks)]
    cuts = [slice(a, b) for a, b in itertools.pairwise(np.cumsum([0, *sizes]))]
    matrix, right = np.zeros((sum(sizes),) * 2), np.zeros(sum(sizes))
    operator, forward = [[0] * blocks for _ in sizes], [0] * blocks
    for i, n in enumerate(sizes):
        kind = "function" if i == 0 else rng.choice(["function", "function", "linear", "forward"])
        weight, centre, root = scale * rng.uniform(0.5, 2), rng.standard_normal(n), rng.standard_normal((n, n))
        if kind == "linear":
            operator[i][i] = matrix[cuts[i], cuts[i]] = scale * (root @ root.T / n + np.eye(n) + root - root.T)
        else:
            term = (weight * ops.SquaredL2(centre)).subdiff
            operator[i][i], forward[i] = (term, 0) if kind == "function" else (0, term)
            matrix[cuts[i], cuts[i]], right[cuts[i]] = weight * np.eye(n), weight * centre
    pairs = {(int(rng.integers(j)), j) for j in range(1, blocks)}
    pairs |= {pair for pair in itertools.combinations(range(blocks), 2) if rng.random() < 0.25}
    for i, j in sorted(pairs):
        coupling = scale * 10 ** rng.uniform(-1, 0.5) * rng.standard_normal((sizes[j], sizes[i]))
        A = ops.linear(coupling, f"A{i}{j}")
        operator[i][j], operator[j][i] = A.H, -A
        matrix[cuts[i], cuts[j]], matrix[cuts[j], cuts[i]] = coupling.T, -coupling
    has_forward = any(not isinstance(term, int) for term in forward)
    return Planted(operator, forward if has_forward else None, np.linalg.solve(matrix, right), sizes)


def affine_step(scheme):
    """T and t, with c⁺ = Tc + t."""
    ends = np.cumsum([int(np.prod(shape)) for shape in scheme.shapes])

    def step(c):
        return np.concatenate([x.ravel() for x in scheme.step(tuple(np.split(c, ends[:-1])))])

    offset = step(np.zeros(ends[-1]))
    return np.array([step(unit) - offset for unit in np.eye(ends[-1])]).T, offset


def radius_and_limit(scheme):
    T, offset = affine_step(scheme)
    return np.abs(np.linalg.eigvals(T)).max(), np.linalg.solve(np.eye(len(T)) - T, offset)
