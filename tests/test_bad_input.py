"""Each argument of each public call is given values that belong nowhere. It takes them, or raises our own error."""

import inspect
import warnings
from functools import partial

import numpy as np
import pytest

import opsplit as ops
from opsplit.operators.library import exports as library
from opsplit.operators.maps import exports as maps

STRANGE = {
    "an empty list": [],
    "an empty array": np.zeros(0),
    "an empty matrix": np.zeros((0, 3)),
    "an array": np.array([1.0, 2.0]),
    "an array of names": np.array(["a", "b"]),
    "a list of arrays": [np.ones(2), np.ones(2)],
    "10**400": 10**400,
    "-10**400": -(10**400),
    "10**5000": 10**5000,  # Python refuses to print it
    "10**30": 10**30,
    "[10**400]": [10**400],
}
M, v = np.array([[2.0, 1, 0], [1, 2, 1], [0, 1, 2]]), np.array([1.0, -2, 3])
A, f, smooth = ops.linear(M), ops.L1(), ops.SquaredL2(v)
x, t = ops.vector("x"), ops.scalar("t")
pdhg = ops.scheme("PDHG", f=f, g=smooth, A=A, tau=0.1, sigma=0.1)
descent = ops.scheme("forward-backward", h=ops.function("h", lipschitz=1))
solver = ops.prepare(smooth + t * f, max_iter=3)

# What a constructor of the library needs, by the name of its parameter.
NEEDED = {"A": M, "P": M, "M": M, "a": v, "b": abs(v), "c": v, "d": v, "kernel": v, "shape": 3, "k": 1, "f": f}
NEEDED |= {"set": ops.Box(0, 1), "groups": [0, 0, 1], "weights": [3, 2, 1], "maps": [M, M]}
NEEDED |= {"counts": abs(v)}


def constructor(name):
    call = getattr(ops, name)
    return call, {key: NEEDED[key] for key, p in inspect.signature(call).parameters.items() if p.default is p.empty}


SPECIAL = {
    "SeparableSum": (ops.SeparableSum, {"functions": [f, f], "shapes": [1, 2]}),
    "SeparableSum of indices": (ops.SeparableSum, {"functions": [f, f], "indices": [[0], [1, 2]]}),
    "Wavelet": (ops.Wavelet, {"shape": 4, "name": "haar"}),
    "unknowns": (lambda shape: ops.unknowns(x=shape), {"shape": 3}),
}
CALLS = {name: constructor(name) for name in [*library.__all__, *maps.__all__] if name not in SPECIAL} | SPECIAL
CALLS |= {
    "Block": (ops.Block, {"rows": [[f]]}),
    "Identity": (ops.Identity, {"shape": 3}),
    "Scheme": (ops.Scheme, {"operator": [[f]], "metric": 1}),
    "argmin": (ops.argmin, {"f": f, "A": A, "v": x}),
    "check_function": (ops.check_function, {"f": f, "shape": 2, "scales": (1.0,)}),
    "check_map": (ops.check_map, {"A": A}),
    "compare": (ops.compare, {"methods": ["ADMM"], "objective": smooth + f, "max_iter": 2}),
    "equivalent": (ops.equivalent, {"s": pdhg, "t": pdhg}),
    "factor": (ops.factor, {"Q": M}),
    "function": (ops.function, {"prox": lambda v, step: v}),
    "function symbol": (ops.function, {"obj": "f"}),
    "iteration": (ops.iteration, {"rule": lambda x: f.prox(x, 1)}),
    "linear": (ops.linear, {"obj": M}),
    "linear symbol": (ops.linear, {"obj": "A"}),
    "metric": (ops.metric, {"obj": M}),
    "monotone": (ops.monotone, {"resolvent": lambda v, step: v}),
    "monotone symbol": (ops.monotone, {"obj": "T"}),
    "monotone matrix": (ops.monotone, {"obj": M}),
    "parallel": (ops.parallel, {"A": A, "T": f}),
    "postcompose": (ops.postcompose, {"A": A, "f": smooth}),
    "prepare": (ops.prepare, {"what": smooth + f}),
    "resolvent": (ops.resolvent, {"T": f}),
    "scalar": (ops.scalar, {"name": "t"}),
    "scheme": (
        lambda name, f, A, tau: ops.scheme(name, f=f, g=smooth, A=A, tau=tau),
        {"name": "PDHG", "f": f, "A": A, "tau": 0.1},
    ),
    "solve": (ops.solve, {"what": smooth + f, "max_iter": 50}),
    "solve a scheme": (ops.solve, {"what": pdhg, "tol": 1e-2}),
    "vector": (ops.vector, {"name": "x"}),
    "c * f": (lambda c: c * f, {}),
    "f + c": (lambda c: f + c, {}),
    "f / c": (lambda c: f / c, {}),
    "f @ c": (lambda c: f @ c, {}),
    "f(x)": (lambda x: f(x), {}),
    "f.named": (f.named, {}),
    "f.prox": (f.prox, {"v": v}),
    "f.shift": (f.shift, {}),
    "f.grad": (smooth.grad, {}),
    "c * T": (lambda c: c * f.subdiff, {}),
    "T + c": (lambda c: f.subdiff + c, {}),
    "c * x": (lambda c: c * x, {}),
    "x + c": (lambda c: x + c, {}),
    "c * A": (lambda c: c * A, {}),
    "A + c": (lambda c: A + c, {}),
    "A / c": (lambda c: A / c, {}),
    "A @ c": (lambda c: A @ c, {}),
    "A ** c": (lambda c: A**c, {}),
    "A[c]": (lambda c: A[c], {}),
    "A.broadcast_to": (A.broadcast_to, {}),
    "A.moveaxis": (A.moveaxis, {"source": 0, "destination": 0}),
    "A.named": (A.named, {}),
    "A.reshape": (lambda shape: A.reshape(shape), {}),
    "A.sum": (A.sum, {}),
    "bind": (lambda value: (t * f).bind(t=value), {}),
    "choose_metrics": (ops.scheme("PDHG", f=f, g=smooth, A=A).choose_metrics, {}),
    "relaxed": (pdhg.relaxed, {}),
    "step": (pdhg.step, {}),
    "triple": (pdhg.triple, {}),
    "worst_case": (ops.scheme("proximal-point", gamma=1).worst_case, {}),
    "region": (lambda gamma: descent.region(gamma=gamma), {}),
    "State.save": (ops.solve(pdhg, max_iter=1).state.save, {}),
    "solver.solve": (lambda value: solver.solve(t=value), {}),
    "solver.path": (lambda values: solver.path(t=values), {}),
    "State.load": (ops.State.load, {"path": "missing.npz"}),
}


def use(made):
    """What was accepted must not fail later instead."""
    repr(made)
    if isinstance(made, ops.Function):
        made(v), made.prox(v), ops.solve(smooth + made, max_iter=2)
    if isinstance(made, ops.LinearMap):
        made @ v


def raw_error(attempt):
    try:
        with warnings.catch_warnings(), np.errstate(over="ignore"):  # 3 to the power 10³⁰ is rightly infinite
            warnings.simplefilter("ignore", ops.OpsplitWarning)
            use(attempt())
    except ops.OpsplitError:
        return None
    except Exception as error:
        # Python's own answer to an operator that does not apply.
        return None if "unsupported operand" in str(error) else error


@pytest.mark.parametrize("name", CALLS)
def test_no_raw_exception(name):
    call, usual = CALLS[name]
    keys = [key for key, p in inspect.signature(call).parameters.items() if p.kind != p.VAR_KEYWORD]
    raw = {
        f"{key} = {label}": error
        for key in keys
        for label, value in STRANGE.items()
        if (error := raw_error(partial(call, **usual | {key: value})))
    }
    assert not raw


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: ops.function(prox=lambda v, step: v, convex="no"), "convex is True or False"),
        (lambda: ops.function(prox=lambda v, step: v, separable=[False]), "separable is True or False"),
        (lambda: ops.solve(smooth, accelerate=np.zeros(1)), "accelerate is True, False or a list of names"),
        (lambda: ops.solve(smooth, max_iter=10**400), "max_iter is too large"),
        (lambda: ops.Identity(10**5000), "shape an integer of about 5000 digits"),
        (lambda: ops.Pinball([]), "quantile of Pinball is empty"),
    ],
)
def test_the_cause_is_named(attempt, message):
    with pytest.raises(ops.InputError, match=message):
        attempt()
