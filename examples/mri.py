"""Compressed-sensing MRI: recover a complex image from a sixth of the Fourier coefficients of four coils."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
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
coils = np.array([np.exp(-((x - a) ** 2 + (y - b) ** 2) + 2j * (a * y - b * x)) for a in (-1, 1) for b in (-1, 1)])
coils /= np.linalg.norm(coils, axis=0)

scanner = ops.Diagonal(mask) @ ops.Fourier(coils.shape, axes=(1, 2)) @ ops.Diagonal(coils) @ ops.Identity((n, n))
samples = scanner @ clean + 0.005 * mask * (rng.standard_normal((*coils.shape, 2)) @ [1, 1j])
result = ops.solve(ops.LeastSquares(scanner, samples) + 0.002 * ops.L1() @ ops.Wavelet((n, n), "haar"), tol=1e-3)
print(result)

filled, recovered = abs(scanner.H @ samples), abs(result.x)
before, after = (metrics.peak_signal_noise_ratio(abs(clean), image, data_range=1) for image in (filled, recovered))
panels = {
    f"{mask.mean():.0%} of k-space": np.fft.fftshift(mask),
    f"Zero-filled, {before:.1f} dB": filled,
    f"Sparse wavelets, {after:.1f} dB": recovered,
}
figure, axes = plt.subplots(1, len(panels), figsize=(3.2 * len(panels), 3.5), layout="constrained")
for ax, (title, image) in zip(axes, panels.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=1)
    ax.set_title(title)
    ax.set_axis_off()
figure.savefig(args.output)
