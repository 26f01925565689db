"""The transforms under which differences and convolutions are diagonal, one for each axis."""

from __future__ import annotations

from typing import Literal, TypeAlias

import numpy as np
import scipy  # its fft loads at first use

from ..core.threads import allowed_threads
from ..spaces import arrays
from ..spaces.arrays import Array
from .axes import resized, span
from .padding import taken

# Each belongs to a way of continuing an axis: "FFT" repeats it, "DCT" mirrors it at both ends, "DST" puts a zero
# at both, and "DCT-VIII" mirrors its start and puts a zero after its end. `None` leaves the axis as it is.
Transform: TypeAlias = Literal["FFT", "DCT", "DST", "DCT-VIII"] | None
Basis: TypeAlias = tuple[Transform, ...]

_THREADED_FROM = 1 << 17  # entries; on fewer, threads cost more than they save


def workers_for(x: np.ndarray) -> int:
    return allowed_threads() if x.size >= _THREADED_FROM else 1


def _axes(basis: Basis, *transforms: Transform) -> list[int]:
    return [axis for axis, transform in enumerate(basis) if transform in transforms]


def _real_transforms(x: np.ndarray, basis: Basis, inverse: bool, overwrite: bool = False) -> np.ndarray:
    """The cosine and sine transforms, all of which are orthogonal."""
    options = {"norm": "ortho", "workers": workers_for(x)}
    if axes := _axes(basis, "DCT"):
        x = (scipy.fft.idctn if inverse else scipy.fft.dctn)(x, axes=axes, overwrite_x=overwrite, **options)
    if axes := _axes(basis, "DST"):
        x = scipy.fft.dstn(x, 1, axes=axes, **options)
    # Mirrored at its start, the axis has a zero at both ends, and only every other sine.
    for axis in _axes(basis, "DCT-VIII"):
        n, alternate = x.shape[axis], (*[slice(None)] * axis, slice(None, None, 2))
        doubled = np.zeros(resized(x.shape, axis, 2 * n), x.dtype)
        doubled[alternate if inverse else span(axis, n, None)] = 2**0.5 * x
        x = scipy.fft.dst(doubled, 1, axis=axis, **options)[span(axis, n, None) if inverse else alternate]
    return x


def to_basis(x: np.ndarray, basis: Basis) -> np.ndarray:
    x, axes = _real_transforms(x, basis, False), _axes(basis, "FFT")
    return scipy.fft.fftn(x, axes=axes, norm="ortho", workers=workers_for(x)) if axes else x


def from_basis(x: np.ndarray, basis: Basis) -> np.ndarray:
    axes = _axes(basis, "FFT")
    return _real_transforms(
        scipy.fft.ifftn(x, axes=axes, norm="ortho", workers=workers_for(x)) if axes else x, basis, True
    )


def multiplied(spectrum: Array, x: Array, basis: Basis, keeps_real: bool, mixed: int | None = None) -> Array:
    """The map with these eigenvalues in the basis, applied to `x`.

    Args:
        spectrum: An array that broadcasts against `x`.
        keeps_real: Whether the map takes real arrays to real ones.
        mixed: An axis without a transform, whose entries the map mixes by one matrix for each frequency. The
            columns of those matrices then lie along one more axis of `spectrum`, its last.
    """
    real = keeps_real and not arrays.is_complex(x)
    if not isinstance(x, np.ndarray):
        return _by_fft_alone(spectrum, x, basis, real, mixed)
    axes, workers = _axes(basis, "FFT"), workers_for(x)
    transformed = _real_transforms(x, basis, False)
    if axes:
        transformed = (scipy.fft.rfftn if real else scipy.fft.fftn)(transformed, axes=axes, workers=workers)
        spectrum = spectrum[span(axes[-1], 0, transformed.shape[axes[-1]])]
    if mixed is None and transformed is not x and np.result_type(spectrum, transformed).kind == transformed.dtype.kind:
        transformed *= spectrum
    else:
        transformed = np.asarray(_times(spectrum, transformed, mixed))
    if axes:
        inverse, lengths = scipy.fft.irfftn if real else scipy.fft.ifftn, [x.shape[axis] for axis in axes]
        transformed = inverse(transformed, lengths, axes=axes, overwrite_x=True, workers=workers)
    return _real_transforms(transformed, basis, True, overwrite=True)


def _times(spectrum: Array, x: Array, mixed: int | None) -> Array:
    if mixed is None:
        return spectrum * x
    return arrays.combine([(1.0, spectrum[..., k] * x[span(mixed, k, k + 1)]) for k in range(x.shape[mixed])])


def _continued(x: Array, axis: int, transform: Transform) -> tuple[Array, np.ndarray, int]:
    """One period of the axis as the transform continues it, the eigenvalue of each frequency, and where `x` starts."""
    xp, n = arrays.namespace(x), x.shape[axis]
    mirrored, zero = xp.flip(x, axis=axis), xp.zeros_like(x[span(axis, 0, 1)])
    parts = {
        "DCT": lambda: [x, mirrored],
        "DST": lambda: [zero, x, zero, -mirrored],
        "DCT-VIII": lambda: [x, zero, -mirrored, -x, zero, mirrored],
    }
    period = xp.concat(parts[str(transform)](), axis=axis)
    frequency = np.minimum(steps := np.arange(period.shape[axis]), period.shape[axis] - steps)
    mode = frequency if transform == "DCT" else frequency - 1 if transform == "DST" else frequency // 2
    return period, np.clip(mode, 0, n - 1), int(transform == "DST")


def _by_fft_alone(spectrum: Array, x: Array, basis: Basis, real: bool, mixed: int | None) -> Array:
    """The array API has no cosine or sine transform, but a continued array is periodic."""
    xp, original = arrays.namespace(x), [slice(None)] * len(basis)
    for axis in _axes(basis, "DCT", "DST", "DCT-VIII"):
        n = x.shape[axis]
        x, modes, start = _continued(x, axis, basis[axis])
        spectrum = taken(spectrum, modes, axis) if spectrum.shape[axis] > 1 else spectrum
        original[axis] = slice(start, start + n)
    dtype, axes = arrays.dtype_like(arrays.host_dtype(x), True), [k for k, name in enumerate(basis) if name]
    transformed = _times(arrays.cast(spectrum, dtype), xp.fft.fftn(arrays.cast(x, dtype), axes=axes), mixed)
    result = xp.fft.ifftn(transformed, axes=axes)[tuple(original)]
    return xp.real(result) if real else result
