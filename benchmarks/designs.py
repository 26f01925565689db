"""How long it takes to design the methods for a problem, and to print their table."""

from __future__ import annotations

import time

import numpy as np

import opsplit as ops

from .measuring import Cell, sized, table


def _problems() -> dict[str, object]:
    f, g, h = map(ops.function, "fgh")
    A, B = map(ops.linear, "AB")
    problems: dict[str, object] = {"The primal-dual operator": ops.scheme("PDS-I").operator}
    maps = {(i, j): ops.linear(f"A{i}{j}") for i in range(5) for j in range(i)}
    image = np.random.default_rng(0).standard_normal((256, 256))
    larger = {
        "The Lagrangian operator": ops.scheme("LAG-I").operator,
        "The mixed operator": ops.scheme("MIX-I").operator,
        "f + g∘A + h∘B, in all its forms": f + g @ A + h @ B,
        "Five blocks, all coupled": [
            [ops.monotone(f"T{i}") if i == j else -maps[i, j] if j < i else maps[j, i].H for j in range(5)]
            for i in range(5)
        ],
        "A sum of ten operators": [ops.monotone(f"T{k}") for k in range(10)],
        "Denoising at 256²": ops.SquaredL2(image) + 0.1 * ops.L21() @ ops.Gradient(image.shape),
    }
    return problems | sized(larger, {})


def times() -> None:
    rows: list[list[Cell]] = []
    for name, problem in _problems().items():
        start = time.perf_counter()
        designs = ops.design(problem)
        found = time.perf_counter()
        str(designs)
        whole = "yes" if designs.is_complete else "no"
        rows.append([name, designs.candidates, whole, len(designs), found - start, time.perf_counter() - found])
    table("Design, in s", ["Problem", "Candidates counted", "All tried", "Designs", "Finding", "Printing"], rows)
