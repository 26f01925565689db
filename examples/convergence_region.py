"""How far beyond the paper's condition PDHG converges, and the rate of a forward-backward step, over whole classes."""

import argparse

import matplotlib.pyplot as plt

import opsplit as ops

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("output", nargs="?", default="convergence_region.png", help="the picture to write")
parser.add_argument("--small", action="store_true", help="run a small instance")
args = parser.parse_args()
count = 2 if args.small else 20

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.6), layout="constrained")

# f and g are any convex functions, and A is any map of norm at most 1.
pdhg = ops.scheme("PDHG", A=ops.linear("A", norm=1), sigma=1, relaxation="θ")
region = pdhg.region(tau=(0, 2, count), theta=(0, 2.5, count))
print(region)
region.plot(left)
left.set_title("PDHG with σ = ‖A‖ = 1, relaxed by θ")

h = ops.function("h", convexity=0.1, lipschitz=1)
ops.scheme("forward-backward", h=h).region(gamma=(0, 2.4, 2 * count)).plot(right)
right.set_title("Forward-backward with μ = 0.1 and L = 1")
figure.savefig(args.output)
