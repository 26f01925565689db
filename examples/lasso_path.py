"""The lasso path of the diabetes data, with each weight started from the solution of the one before."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_diabetes

import opsplit as ops

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("output", nargs="?", default="lasso_path.png", help="the picture to write")
parser.add_argument("--small", action="store_true", help="run a small instance")
args = parser.parse_args()

diabetes = load_diabetes()
X, y = diabetes.data, diabetes.target - diabetes.target.mean()
weights = np.abs(X.T @ y).max() * np.geomspace(0.99, 1e-3, 5 if args.small else 60)
fit = ops.LeastSquares(X, y)

state, warm, cold = None, [], []
for weight in weights:
    warm.append(ops.solve(fit + weight * ops.L1(), state=state))
    cold.append(ops.solve(fit + weight * ops.L1()))
    state = warm[-1].state

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), width_ratios=(3, 2), layout="constrained")
left.semilogx(weights, [result.x for result in warm], label=diabetes.feature_names)
left.set(xlabel="weight of the ℓ1 norm", ylabel="coefficient")
left.legend(ncols=5, fontsize="small", frameon=False, loc="lower left")
for label, results in (("warm", warm), ("cold", cold)):
    iterations = np.cumsum([result.iterations for result in results])
    print(f"{label} starts: {iterations[-1]:,} iterations")
    right.semilogx(weights, iterations, label=f"{label} starts")
right.set(xlabel="weight of the ℓ1 norm", ylabel="iterations so far")
right.legend(frameon=False)
left.invert_xaxis()
right.invert_xaxis()
figure.savefig(args.output)
