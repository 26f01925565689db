"""Compare the seven LAG, seven PDS and six MIX schemes on one problem, with the metrics that opsplit chooses."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import opsplit as ops

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("output", nargs="?", default="twenty_schemes.png", help="the picture to write")
parser.add_argument("--small", action="store_true", help="run a small instance")
args = parser.parse_args()

rng = np.random.default_rng(0)
n = 8 if args.small else 60
A, B = rng.standard_normal((2, n // 2, n)) / np.sqrt(n)
objective = ops.SquaredL2(rng.standard_normal(n)) + 0.5 * ops.L1() @ A + ops.L2() @ B

figure, axes = plt.subplots(1, 3, figsize=(12, 3.8), sharey=True, layout="constrained")
for ax, family in zip(axes, ("LAG", "PDS", "MIX"), strict=True):
    names = [name for name in ops.scheme_names() if name.startswith(family)]
    comparison = ops.compare(names, objective, max_iter=20 if args.small else 5000)
    print(comparison, end="\n\n")
    comparison.plot("applications", ax)
    ax.set_title(family)
    ax.label_outer()
figure.savefig(args.output)
