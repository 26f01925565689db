"""Compressed-sensing MRI: recover a complex image from a sixth of its Fourier coefficients."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import pylops
from skimage import data, metrics, transform

import opsplit as ops

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("output", nargs="?", default="mri.png", help="the picture to write")
parser.add_argument("--small", action="store_true", help="run a small instance")
args = parser.parse_args()

rng = np.random.default_rng(0)
n = 32 if args.small else 256
y, x = np.ogrid[-1 : 1 : n * 1j, -1 : 1 : n * 1j]
clean = transform.resize(data.shepp_logan_phantom(), (n, n)) * np.exp(1j * (x + y**2))

# Low frequencies are sampled most densely.
frequency = np.hypot(*np.meshgrid(np.fft.fftfreq(n), np.fft.fftfreq(n)))
mask = rng.random((n, n)) < 1 / (1 + (frequency / 0.13) ** 2)
scanner = ops.Diagonal(mask) @ ops.linear(pylops.signalprocessing.FFT2D((n, n), norm="ortho"))
samples = scanner @ (clean + 0.01 * (rng.standard_normal((n, n)) + 1j * rng.standard_normal((n, n))))

variation = ops.L21() @ ops.Gradient((n, n), boundary="periodic")
result = ops.solve(ops.LeastSquares(scanner, samples) + 0.004 * variation, tol=1e-4)
print(result)

filled, recovered = abs(scanner.H @ samples), abs(result.x)
before, after = (metrics.peak_signal_noise_ratio(abs(clean), image, data_range=1) for image in (filled, recovered))
panels = {
    f"{mask.mean():.0%} of k-space": np.fft.fftshift(mask),
    f"Zero-filled, {before:.1f} dB": filled,
    f"Total variation, {after:.1f} dB": recovered,
}
figure, axes = plt.subplots(1, len(panels), figsize=(3.2 * len(panels), 3.5), layout="constrained")
for ax, (title, image) in zip(axes, panels.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=1)
    ax.set_title(title)
    ax.set_axis_off()
figure.savefig(args.output)
