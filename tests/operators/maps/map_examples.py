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


def weak_along(M, *where):
    """A matrix that is given as a list goes with the arrays of any library."""
    return ops.along(M.tolist() if isinstance(M, np.ndarray) else M, *where)


def along(M, matrix, shape, axis):
    return weak_along(M, shape, axis), lambda x: np.moveaxis(np.tensordot(matrix, x, (1, axis)), 0, axis)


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
    "along, a sum": along(ops.linear(C.tolist()).H @ C.tolist() + 2, C.conj().T @ C + 2 * np.eye(3), (3, 2), 0),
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


def gram(A):
    return A.H @ A


def _systems(shape=(6, 5, 3), image=(0, 1)):
    D = {boundary: ops.Gradient(shape, boundary, image, (1, 2)) for boundary in ("neumann", "periodic", "dirichlet")}
    blur = np.outer([1, 2, 1], [1, 4, 6, 4, 1]) / 16
    rows, columns = weak_along(R[:4, :6], shape, 0), weak_along(R[:, :5] + 1j * R[:, 2:], shape, 1)
    both = weak_along(R[:, :5], rows.oshape, 1) @ rows
    channels = ops.Diagonal((np.ones(shape) * [1, 2, 3]).tolist())
    yield "DCT", 1 + gram(D["neumann"])
    yield "DCT", channels + gram(D["neumann"])
    yield "DCT", 1 + gram(ops.Hessian(shape, axes=image)) - ops.Laplacian(shape, axes=0)
    yield "DCT", gram(ops.Convolution(blur, shape, "reflect", image)) + gram(D["neumann"])
    yield "DCT", 1j + gram(D["neumann"])
    yield "FFT", 1 + gram(ops.Convolution(R[:2], shape, axes=image)) + gram(D["periodic"])
    yield "DCT-VIII", gram(D["dirichlet"])
    yield "DST", 1 + gram(ops.Convolution(blur[:, 1:-1], shape, "zero", image))
    yield "FFT and DCT", 1 + gram(ops.Convolution(R[0, :4], shape, axes=0)) + gram(ops.Gradient(shape, axes=1))
    yield "FFT", 1 + gram(ops.SymmetricGradient((6, 5), "periodic"))
    yield "DCT", gram(D["neumann"]) + gram(weak_along(R[:4, :3], shape, 2))
    yield "FFT", 4 + gram(D["periodic"]) + weak_along(R[:3, :3] + 1j * R[3:, :3], shape, 2)
    yield "along an axis", 1 + gram(weak_along(R[:, :6], shape, 0))
    yield "along an axis", weak_along(np.diag([1, 2, 3, 4, 5]), shape, 1) + gram(columns)
    yield "along an axis", 1 + gram(weak_along(rng.standard_normal((3, 300)), (300, 2)))
    yield "eigenvectors along the axes", 1 + gram(rows) + 2 * gram(columns)
    yield "eigenvectors along the axes", 1 + gram(both)


# Square maps, each with the name of the method that should solve it.
SYSTEMS = list(_systems())
