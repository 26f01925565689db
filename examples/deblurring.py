"""Undo a motion blur with total variation, keeping the pixels between 0 and 1."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from skimage import data, metrics, transform

import opsplit as ops

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("output", nargs="?", default="deblurring.png", help="the picture to write")
parser.add_argument("--small", action="store_true", help="run a small instance")
args = parser.parse_args()

n = 32 if args.small else 256
clean = transform.resize(data.camera(), (n, n))
length = 3 if args.small else 11
blur = ops.Convolution(np.eye(length) / length, clean.shape)
blurred = blur @ clean + 0.01 * np.random.default_rng(0).standard_normal(clean.shape)

variation = ops.L21() @ ops.Gradient(clean.shape, boundary="periodic")
result = ops.solve(ops.LeastSquares(blur, blurred) + 0.0015 * variation + ops.Box(0, 1), tol=1e-4)
print(result)

before, after = (metrics.peak_signal_noise_ratio(clean, image, data_range=1) for image in (blurred, result.x))
panels = {"Original": clean, f"Blurred, {before:.1f} dB": blurred, f"Restored, {after:.1f} dB": result.x}
figure, axes = plt.subplots(1, len(panels), figsize=(3.2 * len(panels), 3.5), layout="constrained")
for ax, (title, image) in zip(axes, panels.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=1)
    ax.set_title(title)
    ax.set_axis_off()
figure.savefig(args.output)
