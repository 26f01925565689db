"""Denoise a colour photograph with total generalised variation, which keeps the shading that TV turns into steps."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from skimage import data, metrics

import opsplit as ops

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("output", nargs="?", default="colour_tgv.png", help="the picture to write")
parser.add_argument("--small", action="store_true", help="run a small instance")
args = parser.parse_args()

n = 16 if args.small else 128
clean = data.astronaut()[50 : 50 + n, 160 : 160 + n] / 255
noisy = clean + 0.1 * np.random.default_rng(0).standard_normal(clean.shape)

# Differences run along the two axes of the image. The norms also run over the channels, so that these share edges.
D, E = ops.Gradient(clean.shape, axes=(0, 1)), ops.SymmetricGradient(clean.shape, axes=(0, 1))
first, second = ops.L21(axis=(0, -1)), ops.L21(axis=(0, 1, -1))
tv = ops.solve(ops.SquaredL2(noisy) + 0.12 * first @ D, tol=1e-4)

# The field w stands for the smooth part of the gradient, which is charged only for how it varies.
# E takes w to be zero outside the image, so its rows at the edges are left out.
u, w = ops.unknowns(u=clean.shape, w=D.oshape)
strain = (E @ w)[:, :, 1:-1, 1:-1]
tgv = ops.solve(ops.SquaredL2(noisy) @ u + 0.12 * first @ (D @ u - w) + 0.14 * second @ strain, tol=1e-4)
print(tv, tgv, sep="\n")

images = {"Noisy": noisy, "TV": tv.x, "TGV": tgv.x[0]}
before, _, after = scores = [metrics.peak_signal_noise_ratio(clean, image, data_range=1) for image in images.values()]
figure, axes = plt.subplots(1, len(images), figsize=(2.45 * len(images), 2.75), layout="constrained")
for ax, (title, image), score in zip(axes, images.items(), scores, strict=True):
    ax.imshow(image.clip(0, 1), interpolation="nearest")
    ax.set_title(f"{title}, {score:.1f} dB")
    ax.set_axis_off()
figure.savefig(args.output)
