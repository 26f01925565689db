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

figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
k = np.arange(1, steps + 1)
for label, scheme in (("PDS-I", fixed), ("PDS-I.accelerated()", varying)):
    errors = []

    def watch(iterate, errors=errors):
        errors.append(np.sum((iterate.x - solution) ** 2))

    result = ops.solve(scheme, tol=0, max_iter=steps, record=["gap"], callback=watch, progress=False)
    axes[0].loglog(k, result.history["gap"], label=label)
    axes[1].loglog(k, errors, label=label)

for ax, title in zip(axes, ("Duality gap", "Squared error of x"), strict=True):
    late = k[steps // 30 :]
    for line, power, name in zip(ax.get_lines(), (1, 2), ("1/k", "1/k²"), strict=True):
        guide = 2.5 * line.get_ydata()[late[0]] * (late[0] / late) ** power
        ax.loglog(late, guide, "--", color=line.get_color(), linewidth=1, label=name)
    ax.set(title=title, xlabel="iteration k")
axes[0].legend(frameon=False)
figure.savefig(args.output, dpi=100)
