"""Random update rules, whose worst cases are held against runs in plain NumPy: python -m tests.random_rules 2000

A rule is written once, against a set of parts. Those are symbols for the library, and matrices for the runs. The
library gets the rule in random units, from 1e-9 to 1e9, and some rules also have a coefficient of such a size.
"""

import io
import re
import sys
import time
from collections import Counter
from contextlib import redirect_stdout
from types import SimpleNamespace

import numpy as np

import opsplit as ops

N = 3  # the dimension of the runs


def drawn_classes(rng):
    def either(first, second, share=0.5):
        return first if rng.random() < share else second

    mu, nu = (either(round(rng.uniform(0.05, 0.8), 2), 0.0, 0.6) for _ in range(2))
    return {
        "f": (either(nu, 0.0), either(np.inf, 2.0, 0.7)),
        "g": (0.0, either(np.inf, 1.0)),
        "h": (mu, 1.0),
        "T": (nu, either(np.inf, 1.0)),
        "A": (either(0.0, 0.5), 1.0),
        "B": (0.25, either(1.0, 2.0)),
    }


def drawn_rule(rng):
    """A function of the parts and the variables, and the number of those."""

    def number(low, high):
        value = rng.uniform(low, high)
        return value if rng.random() < 0.3 else round(value, 1) or 0.1

    def wild(value):
        return value * 10.0 ** rng.integers(-9, 10) if rng.random() < 0.08 else value

    t, s, c = (wild(number(0.2, 2.2)) for _ in range(3))
    theta, beta, gain = rng.choice([1, 1, 2, number(0.3, 2.2)]), wild(number(-0.3, 0.8)), wild(number(0.3, 2.5))
    pieces = [
        lambda P, x: P.prox("f", x, t),
        lambda P, x: P.prox("g", x, s),
        lambda P, x: P.prox("T", x, s),
        lambda P, x: P.prox("h", x, c),
        lambda P, x: P.dual_prox("g", x, t),
        lambda P, x: 2 * P.prox("f", x, c) - x,
        lambda P, x: x - t * P.grad("h", x),
        lambda P, x: x - s * P.AH(P.grad("h", P.A(x))),
        lambda P, x: x - t * P.solve(c, P.grad("h", x)),
        lambda P, x: x - s * P.BH(P.B(x)),
        lambda P, x: c * P.solve(c, x),
        lambda P, x: gain * P.solve(c, x),
        lambda P, x: P.solve_both(x),
        lambda P, x: 0.2 * gain * P.inverse(x),
        lambda P, x: gain * P.A(x),
        lambda P, x: 0.5 * (P.A(P.B(x)) - P.B(P.A(x))),
        lambda P, x: gain * x,
    ]
    first, second, third = (pieces[k] for k in rng.integers(len(pieces), size=3))
    dual = ("f", "g", "T")[rng.integers(3)]

    def chain(P, x):
        return (x + theta * (third(P, second(P, first(P, x))) - x),)

    def pair(P, x):
        return (x + theta * (second(P, first(P, x)) - x),)

    def momentum(P, x, z):
        return second(P, first(P, x + beta * (x - z))), x

    def stored(P, x, z):
        return first(P, x) + beta * (z - x), second(P, x)

    def splitting(P, z):
        x = first(P, z)
        return (z + theta * (second(P, 2 * x - z) - x),)

    def primal_dual(P, x, p):
        y = first(P, x - 0.6 * t * P.AH(p))
        return y, P.dual_prox(dual, p + 0.6 * s * P.A(y + min(theta, 1) * (y - x)), 0.6 * s)

    def two_duals(P, x, p, q):
        y = P.prox("f", x - 0.4 * t * (P.AH(p) + P.BH(q)), 0.4 * t)
        return y, P.dual_prox("g", p + 0.4 * s * P.A(2 * y - x), 0.4 * s), (q + 0.3 * P.B(2 * y - x)) / (1 + c)

    def balanced(P, x, p):
        y = P.prox("f", x - t * P.A(p), t)
        return y, p + gain / t * P.solve(c, P.AH(2 * y - x))

    def extragradient(P, x):
        y = x - 0.6 * t * P.grad("h", x)
        return (first(P, x - 0.6 * t * P.grad("h", y)),)

    rules = [chain, pair, pair, momentum, stored, splitting, primal_dual, two_duals, balanced, extragradient]
    rule = rules[rng.integers(len(rules))]
    return rule, rule.__code__.co_argcount - 1


def in_units(rule, count, classes, units):
    """The rule as a scheme, in which each variable, operator and map is so many times as large."""
    made = {}
    for name, (low, high) in classes.items():
        low, high = low * units[name], high * units[name]
        if name in "AB":
            made[name] = ops.linear(name, norm=high, least=low)
        elif name == "T":
            made[name] = ops.monotone(name, monotonicity=low, lipschitz=high)
        else:
            made[name] = ops.function(name, convexity=low, lipschitz=high)
    A, B = made["A"] / units["A"], made["B"] / units["B"]

    def resolvent(operator, x, step):
        return operator.prox(x, step) if isinstance(operator, ops.Function) else ops.resolvent(operator, 1 / step)(x)

    def dual_prox(name, x, step):
        inverse, unit = made[name].inv if name == "T" else made[name].conj, units[name]
        return resolvent(inverse, unit * x, step * unit) / unit

    parts = SimpleNamespace(
        prox=lambda name, x, step: resolvent(made[name], x, step / units[name]),
        dual_prox=dual_prox,
        grad=lambda name, x: made[name].grad(x) / units[name],
        A=lambda x: A @ x,
        AH=lambda x: A.H @ x,
        B=lambda x: B @ x,
        BH=lambda x: B.H @ x,
        solve=lambda c, x: (c + A.H @ A).inv @ x,
        solve_both=lambda x: (1 + A.H @ A + B.H @ B).inv @ x,
        inverse=lambda x: B.inv @ x,
    )

    def scaled(*state):
        following = rule(parts, *(x / units[k] for k, x in enumerate(state)))
        return [units[k] * x for k, x in enumerate(following)]

    return ops.iteration(scaled, variables=["x", "y", "z"][:count])


def linear_operator(M):
    """Its value and its resolvent. `None` is the normal cone of the origin."""
    if M is None:
        return None, lambda v, step: 0 * v
    return lambda x: M @ x, lambda v, step: np.linalg.solve(np.eye(len(M)) + step * M, v)


def kinked_operator(rng, low, high):
    Q, kinks = np.linalg.qr(rng.standard_normal((N, N)))[0], rng.uniform(0, 1, N)
    inner, outer = rng.choice([low, min(high, 50.0)], (2, N))

    def resolvent(v, step):
        near = np.clip(Q @ v, -kinks * (1 + step * inner), kinks * (1 + step * inner))
        return Q.T @ (near / (1 + step * inner) + (Q @ v - near) / (1 + step * outer))

    return lambda x: Q.T @ (outer * (Q @ x) + (inner - outer) * np.clip(Q @ x, -kinks, kinks)), resolvent


def drawn_matrix(rng, name, low, high):
    top = min(high, 10 ** rng.uniform(0, 3))
    sizes = np.where(rng.random(N) < 0.8, rng.choice([low, top], N), rng.uniform(low, top, N))
    U, V = (np.linalg.qr(rng.standard_normal((N, N)))[0] if rng.random() < 0.7 else np.eye(N) for _ in range(2))
    if name == "T" and rng.random() < 0.6:
        turn = np.sqrt(top**2 - low**2) * rng.choice([1, rng.random()])
        return U @ np.array([[low, turn, 0], [-turn, low, 0], [0, 0, sizes[0]]]) @ U.T
    return U * sizes @ (V if name in "AB" else U).T


def in_numpy(rule, count, operators, A, B):
    eye = np.eye(len(A))
    parts = SimpleNamespace(
        prox=lambda name, x, step: operators[name][1](x, step),
        dual_prox=lambda name, x, step: x - step * operators[name][1](x / step, 1 / step),
        grad=lambda name, x: operators[name][0](x),
        A=lambda x: A @ x,
        AH=lambda x: A.T @ x,
        B=lambda x: B @ x,
        BH=lambda x: B.T @ x,
        solve=lambda c, x: np.linalg.solve(c * eye + A.T @ A, x),
        solve_both=lambda x: np.linalg.solve(eye + A.T @ A + B.T @ B, x),
        inverse=lambda x: np.linalg.solve(B, x),
    )
    return lambda flat: np.concatenate(rule(parts, *np.split(flat, count)))


def false_proof(case, rule, count, classes, rng):
    """Why the runs contradict a verdict of convergence, if they do."""
    for trial in range(24):
        matrices = {name: drawn_matrix(rng, name, *bounds) for name, bounds in classes.items()}
        if trial < 20:
            operators = {name: linear_operator(matrices[name]) for name in "fghT"}
            step = in_numpy(rule, count, operators, matrices["A"], matrices["B"])
            matrix = np.column_stack([step(column) for column in np.eye(count * N)])
            radius = abs(np.linalg.eigvals(matrix)).max()
            if radius > case.rate + 1e-6 + 1e-12 * abs(matrix).max() and radius > 1e-4:
                return f"a linear problem has the factor {radius}"
            continue
        operators = {name: kinked_operator(rng, *classes[name]) for name in "fghT"}
        step, states = in_numpy(rule, count, operators, matrices["A"], matrices["B"]), [rng.normal(0, 3, count * N)]
        for _ in range(300):
            states.append(step(states[-1]))
        sizes = np.linalg.norm(states, axis=1)
        if not sizes[-1] <= sizes[:10].max() * (1e3 * case.rate**250 + 1e-9):
            return f"a run with kinks goes from {sizes[0]} to {sizes[-1]}"
    return None


def false_failure(case, rule, count, classes, units):
    """Why the example is none, if it is not in the classes or the run on it reaches a solution."""
    size, matrices = case.start[0].size, {}
    for name, (low, high) in classes.items():
        datum = case.example.get(name)
        if isinstance(datum, ops.Point):
            matrices[name] = None
            if high < np.inf:
                return f"{name} is not smooth"
            continue
        if isinstance(datum, ops.Function):
            datum = np.column_stack([datum.grad(column) for column in np.eye(size)])
        M = matrices[name] = low * np.eye(size) if datum is None else datum / units[name]
        least = np.linalg.svd(M)[1][-1] if name in "AB" else np.linalg.eigvalsh(M + M.T)[0] / 2
        if least < low - 1e-9 * abs(M).max() or np.linalg.norm(M, 2) > high * (1 + 1e-9):
            return f"{name} is not in its class"
    operators = {name: linear_operator(matrices[name]) for name in "fghT"}
    step = in_numpy(rule, count, operators, matrices["A"], matrices["B"])
    states = [np.concatenate([x / units[k] for k, x in enumerate(case.start)])]
    for _ in range(int(min(200, 50 / np.log(max(case.attained, 1.01)))) + 2):
        states.append(step(states[-1]))
    moves = np.linalg.norm(np.diff(states, axis=0), axis=1)
    if "rest" in case.reason:  # among these rules, only by two gradients that differ
        return None if moves[-1] <= 1e-9 * np.linalg.norm(states[0]) else "it does not rest"
    return None if moves[len(moves) // 2 :].max() > 0.2 * moves[:2].min() else "the run converges"


def passes(script):
    try:
        with redirect_stdout(io.StringIO()):
            exec(script, {})
    except SystemExit:
        return False
    return True


def false_script(case, rng):
    script = case.proof.script()
    lowered = re.sub(r"(?m)^RATE = .*", f"RATE = Fraction({case.attained!r}) * 99 / 100 - Fraction(1, 10**9)", script)
    places = [match.end() for match in re.finditer(r"(?m)^    \((?=Fraction\()", script)]
    corrupted = [script[:at] + "Fraction(101, 100) * " + script[at:] for at in rng.permutation(places)[:2]]
    if not passes(script):
        return "its script fails"
    return "a wrong script passes" if any(map(passes, [lowered, *corrupted])) else None


def tried(seed):
    """The worst case of one rule, and what is false in it. One in four is also held against itself in plain units."""
    rng = np.random.default_rng(seed)
    classes, (rule, count) = drawn_classes(rng), drawn_rule(rng)
    exponents = rng.uniform(-9, 9, len(classes) + count)
    exponents = exponents if seed % 3 == 0 else exponents.round()
    units = dict(zip([*classes, *range(count)], (10**exponents).tolist(), strict=True))
    case = in_units(rule, count, classes, units).worst_case()
    plain = case if seed % 4 else in_units(rule, count, classes, dict.fromkeys(units, 1.0)).worst_case()
    if case.verdict == "fails":
        return case, false_failure(case, rule, count, classes, units), plain
    if case.proof is None:
        return case, "the witness disagrees" if "bug" in case.reason else None, plain
    return case, false_proof(case, rule, count, classes, rng) or false_script(case, rng), plain


if __name__ == "__main__":
    total, start = int(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 0
    counts = Counter()
    for seed in range(start, start + total):
        began = time.process_time()
        case, falsehood, plain = tried(seed)
        differs = case.verdict != plain.verdict or abs(case.rate - plain.rate) > 1e-3
        counts.update([case.verdict, *["false"] * bool(falsehood), *["changed by units"] * differs])
        if falsehood or differs or time.process_time() - began > 10:
            print(
                seed,
                falsehood or "",
                case,
                "| in plain units",
                plain,
                f"| {time.process_time() - began:.1f} s",
                flush=True,
            )
    print(dict(counts))
    sys.exit(counts["false"] > 0)
