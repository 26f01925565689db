"""The lasso path of the diabetes data, and its weight by cross-validation."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.model_selection import KFold

import opsplit as ops

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("output", nargs="?", default="lasso_path.png", help="the picture to write")
parser.add_argument("--small", action="store_true", help="run a small instance")
args = parser.parse_args()

diabetes = load_diabetes()
X, y = diabetes.data, diabetes.target
weights = np.abs(X.T @ (y - y.mean())).max() / len(y) * np.geomspace(0.99, 1e-3, 5 if args.small else 60)
w, c = ops.unknowns(w=X.shape[1], c=1)


def path_on(rows):
    """The mean squared error is penalised, so that a weight means the same on any number of rows."""
    fit = ops.SquaredL2() @ (X[rows] @ w + c - y[rows]) / len(rows)
    return ops.prepare(fit + ops.scalar("λ") * ops.L1() @ w).path(λ=weights)


def errors_on(train, test):
    slopes, intercepts = path_on(train).x
    return np.mean((slopes @ X[test].T + intercepts - y[test]) ** 2, axis=1)


errors = np.array([errors_on(*fold) for fold in KFold(5, shuffle=True, random_state=0).split(X)])
mean, spread = errors.mean(axis=0), errors.std(axis=0, ddof=1) / np.sqrt(len(errors))
path, best = path_on(np.arange(len(y))), mean.argmin()
print(
    f"the best weight is {weights[best]:.3g}, which keeps {np.count_nonzero(path.x[0][best])} of {X.shape[1]} features"
)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), width_ratios=(3, 2), sharex=True, layout="constrained")
path.plot(left)
kept = [*np.compress(path.x[0].any(axis=0), diabetes.feature_names), "intercept"]
left.lines[-1].set(color="black", linestyle="--")
left.legend(kept, ncols=4, fontsize="small", frameon=False, loc="lower left")
right.plot(weights, mean)
right.fill_between(weights, mean - spread, mean + spread, alpha=0.2)
right.set(xlabel="λ", ylabel="held-out squared error")
for panel in (left, right):
    panel.axvline(weights[best], color="grey", linestyle=":")
figure.savefig(args.output)
