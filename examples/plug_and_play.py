"""Plug-and-play deblurring: a denoiser takes the place of the prior's prox."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from skimage import data, metrics, restoration, transform

import opsplit as ops

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("output", nargs="?", default="plug_and_play.png", help="the picture to write")
parser.add_argument("--small", action="store_true", help="run a small instance")
args = parser.parse_args()

n = 32 if args.small else 256
clean = transform.resize(data.camera(), (n, n))
bell = np.exp(-(np.arange(-4, 5) ** 2) / 4)
blur = ops.Convolution(np.outer(bell, bell) / bell.sum() ** 2, clean.shape, boundary="reflect")
blurred = blur @ clean + 0.01 * np.random.default_rng(0).standard_normal(clean.shape)


def denoise(v, step):
    """The prox of step·f removes noise whose variance is proportional to the step."""
    sigma = 0.009 * np.sqrt(step)
    return restoration.denoise_nl_means(v, patch_size=5, patch_distance=5, h=0.8 * sigma, sigma=sigma)


# Non-local means is the prox of no function, and need not settle. So the run takes a fixed number of steps.
prior = ops.function(prox=denoise, convex=False)
admm = ops.scheme("ADMM", f=ops.LeastSquares(blur, blurred), g=prior, A=1, gamma=0.1)
result = ops.solve(admm, x0=blurred, tol=0, max_iter=20)
print(result)

before, after = (metrics.peak_signal_noise_ratio(clean, image, data_range=1) for image in (blurred, result.x))
panels = {"Original": clean, f"Blurred, {before:.1f} dB": blurred, f"Plug-and-play, {after:.1f} dB": result.x}
figure, axes = plt.subplots(1, len(panels), figsize=(3.2 * len(panels), 3.5), layout="constrained")
for ax, (title, image) in zip(axes, panels.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=1)
    ax.set_title(title)
    ax.set_axis_off()
figure.savefig(args.output)
