"""Classify handwritten digits by multinomial regression, with a penalty that drops whole pixels."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits

import opsplit as ops

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("output", nargs="?", default="multinomial.png", help="the picture to write")
parser.add_argument("--small", action="store_true", help="run a small instance")
args = parser.parse_args()

pixels, labels = load_digits(n_class=3 if args.small else 10, return_X_y=True)
pixels, n = pixels / 16, 30 if args.small else 1200
X, Y = pixels[:n], np.eye(labels.max() + 1)[labels[:n]]

W, c = ops.unknowns(W=(64, Y.shape[1]), c=Y.shape[1])
loss = (ops.LogSumExp(axis=1) - ops.Linear(Y)) @ (X @ W + c)
result = ops.solve(loss + 0.005 * n * ops.L21(axis=1) @ W, tol=1e-4)
print(result)

weights, intercepts = result.x
accuracy = np.mean(np.argmax(pixels[n:] @ weights + intercepts, axis=1) == labels[n:])
summary = f"{weights.any(axis=1).sum()} of 64 pixels are used, and {accuracy:.0%} of the other digits are read right"
print(summary)

figure, axes = plt.subplots(2, 5, figsize=(8.5, 3.9), layout="constrained")
colours, top = plt.get_cmap("RdBu_r").with_extremes(bad="0.6"), abs(weights).max()
for ax in axes.flat:
    ax.set_axis_off()
for digit, (ax, column) in enumerate(zip(axes.flat, weights.T, strict=False)):
    shown = ax.imshow(np.ma.masked_equal(column, 0).reshape(8, 8), cmap=colours, vmin=-top, vmax=top)
    ax.set_title(str(digit))
figure.colorbar(shown, ax=axes, label="weight")
figure.suptitle(summary)
figure.savefig(args.output)
