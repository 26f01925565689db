"""Solve a zero-sum game, min over x of max over p of ⟨p, Ax⟩, in which both players mix their strategies."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import opsplit as ops

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("output", nargs="?", default="matrix_game.png", help="the picture to write")
parser.add_argument("--small", action="store_true", help="run a small instance")
args = parser.parse_args()

rows, columns = (5, 6) if args.small else (30, 40)
payoff = np.random.default_rng(0).uniform(-1, 1, (rows, columns))

# The conjugate of the simplex is the maximum, so this minimises the best reply's payoff.
game = ops.scheme("PDHG", f=ops.Simplex(), g=ops.Simplex().conj, A=payoff)
result = ops.solve(game, accelerate=True, record=["gap"], tol=1e-8)
x, p = result.prediction
print(f"the value is between {(payoff.T @ p).min():.8f} and {(payoff @ x).max():.8f}")

layout = [["x", "gap"], ["p", "gap"]]
figure, axes = plt.subplot_mosaic(layout, figsize=(10, 3.8), layout="constrained")
for name, strategy, player in (("x", x, "minimiser"), ("p", p, "maximiser")):
    axes[name].bar(range(len(strategy)), strategy)
    axes[name].set(ylabel="probability", title=f"The {player}'s strategy")
result.plot(axes["gap"])
figure.savefig(args.output)
