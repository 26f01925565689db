"""Denoise an image with the paper's PDS-I, and with the varying steps that accelerated() derives from it."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import skimage

import opsplit as ops

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("output", nargs="?", default="acceleration.png", help="the picture to write")
parser.add_argument("--small", action="store_true", help="run a small instance")
args = parser.parse_args()

size, steps = (16, 30) if args.small else (128, 3000)
clean = skimage.transform.resize(skimage.data.camera() / 255, (size, size))
noisy = clean + 0.1 * np.random.default_rng(0).standard_normal(clean.shape)

fixed = ops.scheme("PDS-I", f=ops.SquaredL2(noisy), g=0.5 * ops.L21(), A=ops.Gradient(noisy.shape))
varying = fixed.accelerated()
print(varying, varying.certify(), sep="\n\n")
solution = ops.solve(varying, tol=0, max_iter=30 * steps, progress=False).x

methods = {"PDS-I": fixed, "PDS-I.accelerated()": varying}
comparison = ops.compare(methods, tol=0, max_iter=steps, record=["gap", "squared_error"], reference=solution)
figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for ax, name in zip(axes, ("gap", "squared_error"), strict=True):
    comparison.plot("iteration", ax, y=name)
    ax.set_xscale("log")
figure.savefig(args.output, dpi=100)
