"""The runs whose states, after 25 steps under each released commit, are in its folder states/."""

import numpy as np
import scipy.sparse as sp

import opsplit as ops

_k = np.arange(48.0)
A, b, IMAGE = np.sin(_k * _k).reshape(12, 4), np.cos(_k[:12] ** 2), np.cos(_k * _k).reshape(6, 8)
_u, _w = ops.unknowns(u=IMAGE.shape, w=IMAGE.shape)
_TV = 0.3 * ops.L21() @ ops.Gradient(IMAGE.shape)
_BLUR = ops.Convolution(np.outer([1, 4, 1], [1, 4, 1]) / 36, IMAGE.shape)
_PARTS = {"f": ops.SquaredL2(np.ones(4)), "g": ops.L1().shift(b), "A": A}
PLANNED = {
    "deblurring": ops.LeastSquares(_BLUR, IMAGE) + 0.1 * _TV,
    "exact-plan": ops.Hinge() @ A + 0.1 * ops.L1() + ops.SquaredL2(),
    "sparse": ops.SquaredL2(np.ones(4)) + ops.Box(upper=0.1) @ sp.csr_array(A),
    "unknowns": ops.SquaredL2(IMAGE) @ (_u + _w) + _TV @ _u + ops.SquaredL2() @ _w,
    "odd-units": 1e-9 * (ops.L1().shift(b) @ A + ops.SquaredL2()),
    "single": ops.SquaredL2(IMAGE.astype("f")) + _TV,
}
WRITTEN = {
    "scheme": ops.scheme("PDHG", **_PARTS, tau=0.1, sigma=0.1),
    "reduction": ops.scheme("ADMM", **_PARTS, gamma=1).reduce(),
    "image": ops.scheme("PDHG", f=ops.SquaredL2(IMAGE), g=ops.L21(), A=ops.Gradient(IMAGE.shape), tau=0.3, sigma=0.3),
}

# These were first saved under 76cb8e1.
_f, _g, _K = _PARTS["f"], _PARTS["g"], ops.linear(A)
_LATER = {
    "complex": ops.LeastSquares(A + 1j * A[::-1], b) + 0.1 * ops.L1(),
    "linear-program": ops.Linear(b[:4]) + ops.Box(-1, 1) @ A,
    "long-sum": sum(ops.L2().shift(row) for row in A),
}


def _rule(x, p):
    y = _f.prox(x - 0.1 * _K.H @ p, 0.1)
    return y, _g.conj.prox(p + 0.1 * _K @ (2 * y - x), 0.1)


PLANNED |= _LATER
WRITTEN |= {
    "rule": ops.iteration(_rule),
    "momentum": ops.scheme("heavy-ball", h=ops.LeastSquares(A, b), gamma=0.05, beta=0.3),
}
