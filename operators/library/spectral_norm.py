"""The spectral norm. Matrices lie along the last two axes."""

import math

from ..functions.feasibility import Value, indicator_value
from ..functions.norm import Norm
from ..functions.slices import Slices
from ..functions.steps import Step, single_step
from ..spaces import arrays
from ..spaces.arrays import Array
from .linf import onto_l1_ball, peaks_cut
from .singular_values import matrix_ball_slope, nuclear_slopes, singular_values, spectral_slopes, with_singular_values


class SpectralNorm(Norm):
    """σ_max(X), the largest singular value. For a stack of matrices it is summed."""

    _reads_axes = True

    def value(self, x: Array) -> Value:
        return arrays.namespace(x).sum(singular_values(x, self)[..., 0])

    def proximal(self, v: Array, step: Step) -> Array:
        return with_singular_values(v, lambda values: peaks_cut(values, single_step(step), Slices(values, -1)), self)

    def project_dual(self, v: Array, radius: Step) -> Array:
        return with_singular_values(v, lambda s: onto_l1_ball(s, single_step(radius), Slices(s, -1)), self)

    def conjugate(self, y: Array) -> Value:
        values = singular_values(y, self)
        return indicator_value(arrays.namespace(y).sum(values, axis=-1) - 1, math.sqrt(values.shape[-1]), y)

    def _slope(self, x: Array, d: Array) -> Value:
        return arrays.namespace(x).sum(spectral_slopes(x, d, self))

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        sizes = arrays.namespace(y).sum(singular_values(y, self), axis=-1)
        return matrix_ball_slope(1 - sizes, nuclear_slopes(y, d, self), sizes, d)
