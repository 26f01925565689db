"""Record the gaps of the averaged iterates, and draw them against their O(1/k) bounds."""

import argparse

import numpy as np

import opsplit as ops

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("output", nargs="?", default="ergodic_gap.png", help="the picture to write")
parser.add_argument("--small", action="store_true", help="run a small instance")
args = parser.parse_args()

rng = np.random.default_rng(0)
A, b = rng.standard_normal((30, 20)), rng.standard_normal(30)

# Least absolute deviations in a box. Both domains are bounded, so the duality gap is always finite.
scheme = ops.scheme("PDS-I", f=ops.Box(-1, 1), g=ops.L1().shift(b), A=A)
record = ["distance", "step", "ergodic_gap", "ergodic_pi", "ergodic_psi"]
result = ops.solve(scheme, tol=0, max_iter=30 if args.small else 2000, record=record)

history = result.history
for name in ("distance", "step", "ergodic_pi", "ergodic_psi"):
    print(f"{name:12} {history[name][-1]:.2e} ≤ {history[name + '_bound'][-1]:.2e}")

figure = result.plot()
figure.savefig(args.output)
