"""Reconstruct a phantom from the photon counts of a few views, with PyLops' Radon transform and total variation."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import pylops
from skimage import data, metrics, transform

import opsplit as ops

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("output", nargs="?", default="tomography.png", help="the picture to write")
parser.add_argument("--small", action="store_true", help="run a small instance")
args = parser.parse_args()

n, views = (16, 8) if args.small else (128, 30)
clean = transform.resize(data.shepp_logan_phantom(), (n, n))

# Radon2D sums along lines t = τ + px. Slopes up to 1 cover half the angles, and the transposed image the rest.
angles = np.linspace(-np.pi / 4, np.pi / 4, views // 2, endpoint=False)
pad = pylops.Pad((n, n), ((0, 0), (n // 2, n // 2)))
engine = "numpy" if args.small else "numba"  # PyLops' own loops are slow without it
sums = pylops.signalprocessing.Radon2D(np.arange(2.0 * n), np.arange(1.0 * n), np.tan(angles), engine=engine).H
turn = pylops.Transpose((n, n), (1, 0))
radon, photons = 8 / n * pylops.VStack([sums @ pad, sums @ pad @ turn]), 1e4
counts = np.random.default_rng(0).poisson(photons * np.exp(-(radon @ clean.ravel())))

(x,) = ops.unknowns(x=clean.shape)
fit = ops.Poisson(counts) @ (np.full(counts.shape, np.log(photons)) - ops.linear(radon) @ x)
result = ops.solve(fit + 10 * ops.L21() @ ops.Gradient(clean.shape) @ x + (x >= 0), tol=1e-3)
print(result)

plain = pylops.optimization.basic.lsqr(radon, np.log(photons / counts), x0=np.zeros(n * n), niter=15)[0].reshape(n, n)
before, after = (metrics.peak_signal_noise_ratio(clean, image, data_range=1) for image in (plain, result.x[0]))
panels = {
    "Phantom": clean,
    f"LSQR from {views} views, {before:.1f} dB": plain,
    f"Total variation, {after:.1f} dB": result.x[0],
}
figure, axes = plt.subplots(1, len(panels), figsize=(3.2 * len(panels), 3.5), layout="constrained")
for ax, (title, image) in zip(axes, panels.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=1)
    ax.set_title(title)
    ax.set_axis_off()
figure.savefig(args.output)
