"""`opsplit demo`: ADMM as a resolvent, its reduction, and a photograph denoised by the result."""

from __future__ import annotations

import importlib
import os
import textwrap
from collections.abc import Container
from pathlib import Path
from types import ModuleType

import numpy as np

from .driver.result import Result
from .operators.core.errors import InputError, UnsupportedError
from .operators.functions.quadratic import SquaredL2
from .operators.library.l21 import L21
from .operators.maps.gradient import Gradient
from .schemes.catalogue import scheme
from .solving.entry import solve
from .studies.plots import plot_history

_NOISE, _WEIGHT, _PENALTY, _TOLERANCE = 0.1, 0.08, 10.0, 1e-4
_LARGEST = 4096


def run(output: str | os.PathLike[str] = "opsplit-demo.png", size: int = 512) -> Result:
    """Print the derivation, denoise a `size`×`size` photograph, and write the picture to `output`."""
    if not 2 <= size <= _LARGEST:
        raise InputError(f"the size of the image is from 2 to {_LARGEST}, not {size}")
    figure, clean = _extra("matplotlib.figure").Figure(figsize=(12, 4), layout="constrained"), _photograph(size)
    path = _writable(Path(output), figure.canvas.get_supported_filetypes())

    admm = scheme("ADMM-z")
    reduced = admm.reduce()
    _section("ADMM for f(x) + g(Ax), as the triple of 0 ∈ 𝒜c̃ + 𝒬(c̃ − c), c⁺ = c + ℳ(c̃ − c)", admm.triple())
    _section("The iteration that is derived from it", admm)
    _section("The factor 𝒟 of its metric, 𝒬 = 𝒟𝒟ᴴ", reduced.D)
    _section("The reduced iteration, in v = 𝒟ᴴc", reduced)

    noisy = clean + _NOISE * np.random.default_rng(0).standard_normal(clean.shape)
    _section(
        f"Denoising a {size}×{size} photograph with that iteration",
        f"f = ½‖x − noisy‖², g = {_WEIGHT}‖·‖₂,₁, A = the gradient, γ = {_PENALTY:g}",
    )
    method = reduced.bind(f=SquaredL2(noisy), g=_WEIGHT * L21(), A=Gradient(clean.shape), gamma=_PENALTY)
    result = solve(method, tol=_TOLERANCE, progress=True)
    before, after = _psnr(noisy, clean), _psnr(result.x, clean)
    print(f"    {result.status} after {result.iterations} iterations; PSNR {before:.1f} dB → {after:.1f} dB")

    left, middle, right = figure.subplots(1, 3)
    for ax, image, title in ((left, noisy, f"Noisy, {before:.1f} dB"), (middle, result.x, f"Denoised, {after:.1f} dB")):
        ax.imshow(image, cmap="gray", vmin=0, vmax=1)
        ax.set_title(title)
        ax.set_axis_off()
    plot_history(result, right)
    right.set_title("ADMM, reduced to one variable")
    try:
        figure.savefig(path, dpi=120, format=path.suffix[1:] or "png")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    print(f"    wrote {path}")
    return result


def _extra(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise UnsupportedError(
            "the demo needs Matplotlib and scikit-image; install them with: pip install matplotlib scikit-image"
        ) from None


def _photograph(size: int) -> np.ndarray:
    image = _extra("skimage.data").camera() / 255.0
    return image if image.shape == (size, size) else _extra("skimage.transform").resize(image, (size, size))


def _writable(path: Path, formats: Container[str]) -> Path:
    """Refuse before the run what would fail after it."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(
            f"cannot write {path}: " + ("it is a folder" if path.is_dir() else "its folder does not exist")
        )
    if path.suffix and path.suffix[1:].lower() not in formats:
        raise InputError(f"cannot write {path}: give a name that ends in .png, .pdf, .svg or .jpg")
    return path


def _section(title: str, body: object) -> None:
    print(f"{title}\n\n{textwrap.indent(str(body), '    ')}\n", flush=True)


def _psnr(image: np.ndarray, clean: np.ndarray) -> float:
    return float(-10 * np.log10(np.mean((image - clean) ** 2)))
