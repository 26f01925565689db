"""Maps of arrays with axes, each with a function that does the same without the library."""

import numpy as np
import pylops
import scipy.ndimage
import scipy.sparse as sp

import opsplit as ops

rng = np.random.default_rng(2)
MODES = {"periodic": "wrap", "zero": "constant", "reflect": "reflect"}


def matrix_of(call, shape):
    return np.stack([np.ravel(call(unit.reshape(shape))) for unit in np.eye(np.prod(shape))], axis=1)


def differences(shape, boundary, axes, spacing):
    def forward(x, i):
        beyond = x.take([0 if boundary == "periodic" else -1], axes[i]) * (boundary != "dirichlet")
        return np.diff(x, axis=axes[i], append=beyond) / spacing[i]

    def backward(x, i):
        x = np.moveaxis(x, axes[i], 0).copy()
        x[-1] *= boundary != "neumann"
        return np.moveaxis(np.diff(x, axis=0, prepend=x[-1:] * (boundary == "periodic")), 0, axes[i]) / spacing[i]

    def gradient(x):
        return np.array([forward(x, i) for i in directions])

    def strain(w):
        pairs = [[(i, j) for j in directions] for i in directions]
        return np.array(
            [[backward(w[i], i) if i == j else (forward(w[j], i) + forward(w[i], j)) / 2 for i, j in r] for r in pairs]
        )

    directions = range(len(axes))
    references = {
        ops.Gradient: gradient,
        ops.SymmetricGradient: strain,
        ops.Hessian: lambda x: strain(gradient(x)),
        ops.Laplacian: lambda x: np.trace(strain(gradient(x))),
    }
    return {
        f"{kind.__name__} {shape} {boundary}": (kind(shape, boundary, axes, spacing), reference)
        for kind, reference in references.items()
    }


def convolutions(name, kernel, shape, axes=None):
    whole = kernel if axes is None else np.expand_dims(kernel, [k for k in range(len(shape)) if k not in axes])
    return {
        f"{name} {boundary}": (
            ops.Convolution(kernel, shape, boundary, axes),
            lambda x, mode=mode: scipy.ndimage.convolve(x, whole, mode=mode),
        )
        for boundary, mode in MODES.items()
    }


def along(M, matrix, shape, axis):
    return ops.along(M, shape, axis), lambda x: np.moveaxis(np.tensordot(matrix, x, (1, axis)), 0, axis)


def rearranged(operation, reference=None):
    return operation(ops.Identity((3, 4, 2))), reference or operation


R, mask = rng.standard_normal((6, 7)), rng.random((3, 4)) < 0.5
C = R[:2, :3] + 1j * R[2:4, :3]
EXAMPLES = {
    **differences((5,), "dirichlet", (0,), (1,)),
    **differences((4, 3), "neumann", (0, 1), (1, 1)),
    **differences((3, 2, 4), "periodic", (2, 0), (0.5, 2)),
    **differences((1, 3, 2), "dirichlet", (0, 1, 2), (1, 3, 0.5)),
    **convolutions("odd kernel", R[:3, :3], (4, 5)),
    **convolutions("even kernel", R[:2, :4], (5, 4)),
    **convolutions("large kernel", R, (7, 6)),
    **convolutions("oversized kernel", R[0], (3,)),
    **convolutions("symmetric kernel", np.outer([1, 2, 1], [1, -3, 1]), (4, 3)),
    **convolutions("diagonal kernel", np.eye(3), (3, 4)),
    **convolutions("complex kernel on two axes", C, (3, 2, 4), (0, 2)),
    **convolutions("large complex kernel", R + 1j * R[::-1], (2, 4, 5), (1, 2)),
    "along rows": along(R[:4, :3], R[:4, :3], (3, 5), 0),
    "along the middle": along(C, C, (2, 3, 4), 1),
    "along, sparse": along(sp.csr_array(C), C, (4, 3), 1),
    "along, matrix-free": along(pylops.CausalIntegration(3), np.tri(3), (3, 2), 0),
    "along, a sum": along(ops.linear(C).H @ C + 2, C.conj().T @ C + 2 * np.eye(3), (3, 2), 0),
    "along, differences": along(ops.Gradient(3), np.diff(np.eye(3), axis=0, append=[[0, 0, 1]]), (2, 3), 1),
    "one plane": rearranged(lambda A: A[1]),
    "one entry": rearranged(lambda A: A[1, -1, 0]),
    "last axis": rearranged(lambda A: A[..., 1]),
    "slices": rearranged(lambda A: A[:-1, None, 1:3]),
    "steps": rearranged(lambda A: A[::2, 3::-3, ::-1]),
    "repeated positions": rearranged(lambda A: A[[0, 2, 0], :, [1, 1, 1]]),
    "mask": rearranged(lambda A: A[mask]),
    "reshape": rearranged(lambda A: A.reshape((4, -1))),
    "moveaxis": rearranged(lambda A: A.moveaxis(0, -1), lambda x: np.moveaxis(x, 0, -1)),
    "two moved axes": rearranged(lambda A: A.moveaxis((0, 1), (1, 0)), lambda x: np.swapaxes(x, 0, 1)),
    "sum": rearranged(lambda A: A.sum(1)),
    "sum of two axes": rearranged(lambda A: A.sum((0, -1), keepdims=True)),
    "total": rearranged(lambda A: A.sum()),
    "broadcast": rearranged(
        lambda A: A[:, :1].broadcast_to((2, 3, 5, 2)), lambda x: np.broadcast_to(x[:, :1], (2, 3, 5, 2))
    ),
}
