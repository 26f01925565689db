"""Methods as update rules: the twenty of the paper's Tables 1, 4 and 7, and some from elsewhere."""

import opsplit as ops

f, g, h = (ops.function(name) for name in "fgh")
A, B = ops.linear("A"), ops.linear("B")
M, O, G, T = (ops.metric(name) for name in "MΩΓΘ")  # fmt: skip
tau, sigma, gamma, theta = (ops.scalar(name) for name in "τσγθ")


def solved(function, metric, right):
    return function.prox(metric.inv @ right, metric=metric)


def plain_x(x, pull):
    return f.prox(x - M.inv @ pull, metric=M)


def coupled_x(x, a, pull, P=G):
    return solved(f, M + A.H @ P @ A, M @ x + A.H @ P @ a - pull)


def plain_a(a, p):
    return g.prox(a + O.inv @ p, metric=O)


def coupled_a(a, x, p, P=G):
    return solved(g, O + P, O @ a + P @ A @ x + p)


def dual_p(p, x):
    return g.conj.prox(p + G.inv @ A @ x, metric=G)


def dual_b(b, x):
    return h.conj.prox(b + G @ B @ x, metric=G.inv)


def lag_i(x, a, p):
    y, c = plain_x(x, A.H @ p), plain_a(a, p)
    return y, c, p + G @ (A @ (2 * y - x) - (2 * c - a))


def lag_ii(x, a, p):
    y = coupled_x(x, a, A.H @ p)
    q = p + G @ (A @ y - a)
    return y, plain_a(a, 2 * q - p), q


def lag_iii(x, a, p):
    c = plain_a(a, p)
    y = coupled_x(x, c, A.H @ p)
    return y, c, p + G @ (A @ y + a - 2 * c)


def lag_iv(x, a, p):
    y = plain_x(x, A.H @ p)
    c = coupled_a(a, y, p)
    return y, c, p + G @ (A @ (2 * y - x) - c)


def lag_v(x, a, p):
    y, c = coupled_x(x, a, A.H @ p), coupled_a(a, x, p)
    return y, c, p + G @ (A @ y - c)


def lag_vi(x, a, p):
    y = coupled_x(x, a, A.H @ p)
    c = coupled_a(a, y, p)
    return y, c, p + G @ (A @ y - c)


def lag_vii(x, a, p):
    y, c, r = plain_x(x, A.H @ p), plain_a(a, p), G @ (A @ x - a)
    return y - M.inv @ A.H @ r, c + O.inv @ r, p + G @ (A @ y - c)


def pds_i(x, p):
    y = plain_x(x, A.H @ p)
    return y, dual_p(p, 2 * y - x)


def pds_ii(x, p):
    q = dual_p(p, x)
    return plain_x(x, A.H @ (2 * q - p)), q


def pds_iii(x, p):
    q = dual_p(p, x)
    y = plain_x(x, A.H @ q)
    return y - M.inv @ A.H @ G.inv @ A @ (y - x) - M.inv @ A.H @ (q - p), q


def pds_iv(x, p):
    y = plain_x(x, A.H @ p)
    q = dual_p(p, y)
    return y, q - G.inv @ A @ M.inv @ A.H @ (q - p) + G.inv @ A @ (y - x)


def pds_v(x, p):
    q = dual_p(p, x)
    y = plain_x(x, A.H @ q)
    return y, q + G.inv @ A @ (y - x)


def pds_vi(x, p):
    y = plain_x(x, A.H @ p)
    q = dual_p(p, y)
    return y - M.inv @ A.H @ (q - p), q


def pds_vii(x, p):
    y, q = plain_x(x, A.H @ p), dual_p(p, x)
    return y - M.inv @ A.H @ (q - p), q + G.inv @ A @ (y - x)


def mix_i(x, a, b, p):
    y, c = plain_x(x, A.H @ p + B.H @ b), plain_a(a, p)
    return y, c, dual_b(b, 2 * y - x), p + T @ (A @ (2 * y - x) - (2 * c - a))


def mix_ii(x, a, b, p):
    y = plain_x(x, A.H @ p + B.H @ b)
    q = p + T @ (A @ (2 * y - x) - a)
    return y, plain_a(a, 2 * q - p), dual_b(b, 2 * y - x), q


def mix_iii(x, a, b, p):
    y = coupled_x(x, a, A.H @ p + B.H @ b, T)
    q = p + T @ (A @ y - a)
    return y, plain_a(a, 2 * q - p), dual_b(b, 2 * y - x), q


def mix_iv(x, a, b, p):
    y = plain_x(x, A.H @ p + B.H @ b)
    c = coupled_a(a, y, p, T)
    return y, c, dual_b(b, y) + G @ B @ (y - x), p + T @ (2 * A @ y - A @ x - c)


def mix_v(x, a, b, p):
    y, c = plain_x(x, A.H @ p + B.H @ b), plain_a(a, p)
    return y, c, dual_b(b, y) + G @ B @ (y - x), p + T @ (A @ (2 * y - x) - (2 * c - a))


def mix_vi(x, a, b, p):
    y = coupled_x(x, a, A.H @ p + B.H @ b, T)
    c = plain_a(a, T @ (A @ y - a) + p)
    return y, c, dual_b(b, 2 * y - x), p + T @ (A @ y - c)


PAPER = {
    name.upper().replace("_", "-"): rule
    for name, rule in list(globals().items())
    if name[:4] in ("lag_", "pds_", "mix_")
}

rhs, F = ops.vector("c"), ops.monotone("F", lipschitz=1)


def pdhg_with_extrapolation(x, x_bar, p):
    p = g.conj.prox(p + sigma * A @ x_bar, sigma)
    y = f.prox(x - tau * A.H @ p, tau)
    return y, 2 * y - x, p


def pdhg_by_moreau(u, v):
    y = f.prox(u - tau * A.H @ v, tau)
    w = v + sigma * A @ (2 * y - u)
    return y, w - sigma * g.prox(w / sigma, 1 / sigma)


def pdhg_by_moreau_on_f(v, u):
    w = u - tau * A.H @ v
    y = w - tau * f.conj.prox(w / tau, 1 / tau)
    return g.conj.prox(v + sigma * A @ (2 * y - u), sigma), y


def douglas_rachford(z):
    x = f.prox(z, gamma)
    return z + g.prox(2 * x - z, gamma) - x


def scaled_admm(z, u):
    x = ops.argmin(f, A, z - u, gamma)
    z = g.prox(A @ x + u, 1 / gamma)
    return z, u + A @ x - z


def two_block_admm(z, p):
    x = ops.argmin(f, A, rhs - B @ z - p / gamma, gamma)
    z = ops.argmin(g, B, rhs - A @ x - p / gamma, gamma)
    return z, p + gamma * (A @ x + B @ z - rhs)


def linearized_admm(x, z, u):
    x = f.prox(x - tau * gamma * A.H @ (A @ x - z + u), tau)
    z = g.prox(A @ x + u, 1 / gamma)
    return x, z, u + A @ x - z


def multipliers(p):
    x = ops.argmin(f, A, rhs - p / gamma, gamma)
    return p + gamma * (A @ x - rhs)


def constrained_pdhg(x, p):
    y = f.prox(x - tau * A.H @ p, tau)
    return y, p + sigma * (A @ (2 * y - x) - rhs)


def denoising(x, p):
    y = (x - tau * A.H @ p + tau * rhs) / (1 + tau)
    return y, g.conj.prox(p + sigma * A @ (2 * y - x), sigma)


def ista(x):
    return f.prox(x - tau * A.H @ (A @ x - rhs), tau)


def proximal_gradient(x):
    return f.prox(x - tau * h.grad(x), tau)


def inner_gradient(x):
    return f.prox(x - tau * A.H @ h.grad(A @ x - rhs), tau)


def gradient_descent(x):
    return x - tau * h.grad(x)


def davis_yin(z):
    x = f.prox(z, gamma)
    return z + g.prox(2 * x - z - gamma * h.grad(x), gamma) - x


def condat_vu(x, p):
    y = f.prox(x - tau * (h.grad(x) + A.H @ p), tau)
    return y, g.conj.prox(p + sigma * A @ (2 * y - x), sigma)


def pd3o(x, x_bar, p):
    p = g.conj.prox(p + sigma * A @ x_bar, sigma)
    y = f.prox(x - tau * h.grad(x) - tau * A.H @ p, tau)
    return y, 2 * y - x + tau * (h.grad(x) - h.grad(y)), p


def papc(x, p):
    y = x - tau * h.grad(x)
    p = g.conj.prox(p + sigma * A @ (y - tau * A.H @ p), sigma)
    return y - tau * A.H @ p, p


def constrained_papc(x, p):
    y = x - tau * h.grad(x)
    p = p + sigma * (A @ (y - tau * A.H @ p) - rhs)
    return y - tau * A.H @ p, p


def tseng(x):
    y = f.prox(x - gamma * F(x), gamma)
    return y - gamma * (F(y) - F(x))


def extragradient(x):
    y = f.prox(x - gamma * F(x), gamma)
    return f.prox(x - gamma * F(y), gamma)


def reflected(x, previous):
    return f.prox(x - gamma * (2 * F(x) - F(previous)), gamma), x


def heavy_ball(x, m):
    m = theta * m + h.grad(x)
    return x - gamma * m, m


def nesterov(x, y):
    z = f.prox(y - gamma * h.grad(y), gamma)
    return z, z + theta * (z - x)


def ryu(u, v):
    x = f.prox(u, gamma)
    y = g.prox(x + v, gamma)
    z = h.prox(x - u + y - v, gamma)
    return u + 0.5 * (z - x), v + 0.5 * (z - y)


def consensus_admm(z, u, v):
    x, y = f.prox(z - u, gamma), g.prox(z - v, gamma)
    z = (x + u + y + v) / 2
    return z, u + x - z, v + y - z


def consensus_admm_from_zero(z, u, v):
    x, y = f.prox(z - u, gamma), g.prox(z - v, gamma)
    z = (x + y) / 2
    return z, u + x - z, v + y - z


def unequal_steps(z):
    x = f.prox(z, tau)
    return z + g.prox(2 * x - z, sigma) - x


def slipped(x, p):
    y = f.prox(x + tau * A.H @ p, tau)
    return y, g.conj.prox(p + sigma * A @ (2 * y - x), sigma)
