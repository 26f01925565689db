"""Invent a splitting for f(x) + g(Ax) + h(Bx) that is implicit in A and explicit in B; certify, reduce and run it."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import opsplit as ops

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("output", nargs="?", default="new_scheme.png", help="the picture to write")
parser.add_argument("--small", action="store_true", help="run a small instance")
args = parser.parse_args()

f, g, h = (ops.function(name) for name in "fgh")
A, B = ops.linear("A"), ops.linear("B")
gamma, sigma, M = ops.scalar("γ"), ops.scalar("σ"), ops.metric("M")

# The term γAᴴA puts the metric on its boundary in the direction of p, so a variable can be removed.
mine = ops.Scheme(
    [[f.subdiff, A.H, B.H], [-A, g.conj.subdiff, 0], [-B, 0, h.conj.subdiff]],
    [[M + gamma * A.H @ A, -A.H, -B.H], [-A, 1 / gamma, 0], [-B, 0, 1 / sigma]],
    variables="x p q",
)
print(mine, mine.certify(), sep="\n\n", end="\n\n")

# With M = σBᴴB both conditions are tight, and x itself is redundant. The reduction also says
# whether the result is new: this one turns out to be an instance of a scheme in the catalogue.
tight = mine.bind(M=sigma * B.H @ B)
print(tight.reduce(), end="\n\n")

# A signal of sparse steps, from noisy random projections.
rng = np.random.default_rng(0)
n = 20 if args.small else 200
signal = np.repeat([0, 1, 0, 0, -0.6, -0.6, 0, 0.4, 0, 0], n // 10)
mixing = rng.standard_normal((n // 2, n)) / np.sqrt(n // 2)
data = mixing @ signal + 0.05 * rng.standard_normal(n // 2)
parts = {"f": ops.LeastSquares(mixing, data), "g": 0.1 * ops.L1(), "h": 0.02 * ops.L1()}
parts |= {"A": ops.Gradient(n), "B": ops.Identity(n), "gamma": 2, "sigma": 0.2}

methods = {"M = 1": mine.bind(M=1), "M = σBᴴB": tight, "M = σBᴴB, reduced and relaxed": tight.reduce().relaxed(1.8)}
comparison = ops.compare(methods, **parts)
print(comparison)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
left.plot(signal, color="0.75", linewidth=4, label="signal")
left.plot(comparison["M = σBᴴB"].result.x, label=f"recovered from {n // 2} projections")
left.legend(frameon=False)
comparison.plot("iteration", right)
figure.savefig(args.output)
