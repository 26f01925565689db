"""Each operation that a trace can follow, and random chains of them, against NumPy."""

import numpy as np
import pytest

from opsplit.engines import strips
from opsplit.engines.engine import engine_for
from opsplit.engines.llvm import loops
from opsplit.operators.spaces import arrays
from opsplit.operators.spaces.virtual import Deferred, NotTraceableError

ENGINES = ["numpy", "numba"]
PADDING = {"periodic": "wrap", "zero": "constant", "edge": "edge", "reflect": "symmetric"}


def shifted(x, axis, offset, boundary):
    if isinstance(x, Deferred):
        return x.shifted(axis, offset, boundary)
    reach = abs(offset)
    padded = np.pad(x, [(reach, reach) if k == axis else (0, 0) for k in range(x.ndim)], PADDING[boundary])
    return np.take(padded, np.arange(x.shape[axis]) + reach + offset, axis)


def assert_as_numpy(name, step, slots, steps=1, rtol=1e-12, atol=1e-12):
    """`step(xp, **slots)` gives the updates. Each is also multiplied by itself."""
    engine = engine_for(name, next(iter(slots.values())).real)
    for key, value in slots.items():
        engine.put(key, value)

    def traced(given):
        updates = step(arrays.namespace(next(iter(given.values()))), **{key: given[key] for key in slots})
        return updates, [(value, value) for value in updates.values()]

    run, expected = engine.prepare(traced), dict(slots)
    with np.errstate(all="ignore"):
        for _ in range(steps):
            products, updates = run(), step(np, **{key: expected[key] for key in slots})
            expected |= updates
        squares = [
            np.sum(np.abs(value, dtype=float if np.isrealobj(value) else None) ** 2) for value in updates.values()
        ]
    for key, value in expected.items():
        assert engine.slots[key].shape == np.shape(value)
        np.testing.assert_allclose(engine.slots[key], value, rtol=rtol, atol=atol, err_msg=key)
    is_finite = np.isfinite(squares) & (np.array(squares) < 1e30)
    np.testing.assert_allclose(
        np.array(products)[is_finite], np.array(squares)[is_finite], rtol=100 * rtol + 1e-6, atol=1e-9
    )


def changed(rng, xp, x, data):
    """One random operation on x."""
    axis = int(rng.integers(x.ndim))
    match rng.integers(12):
        case 0 | 1 | 2:
            return shifted(
                x, axis, int(rng.choice([-5, -2, -1, -1, 1, 1, 2, 3])), str(rng.choice(list(PADDING)))
            ) - 0.5 * x * rng.integers(2)
        case 3:
            start = int(rng.integers(x.shape[axis]))
            index = [start, slice(start, None), slice(None, start + 1), slice(None, None, 2), slice(None, None, -1)]
            return x[(*[slice(None)] * axis, index[rng.integers(x.ndim == 1, 5)], ...)]
        case 4:
            return xp.stack([x, x * x, data(x.shape)][: rng.integers(1, 4)], axis=int(rng.choice([0, -1, axis])))
        case 5:
            return xp.concat([np.zeros(x.shape, x.dtype), 2 * x, x][rng.integers(2) :], axis=axis)
        case 6:
            return x * xp.sum(x, axis=tuple({axis, int(rng.integers(x.ndim))}), keepdims=True) / 8
        case 7:
            return xp.moveaxis(x, axis, int(rng.integers(x.ndim)))
        case 8:
            return xp.reshape(x, [(-1,), x.shape[::-1], (x.shape[0], -1), (-1, x.shape[-1])][rng.integers(4)])
        case 9:
            return xp.broadcast_to(x[..., None], (2, *x.shape, 3)) if x.ndim < 3 else xp.sum(x, axis=axis)
        case 10:
            return arrays.opaque(np.sin, x / 9) + x
    return xp.where(xp.real(x) > 0.1234, x, data(x.shape[axis:]))


def check_a_chain(name, seed):
    chooser = np.random.default_rng(seed)
    shape = tuple(chooser.choice([1, 2, 3, 4, 7, 19], chooser.integers(1, 4)).tolist())
    is_complex = seed % 5 == 0

    def step(xp, x):
        rng = np.random.default_rng(seed)
        y = x
        for _ in range(rng.integers(2, 7)):
            y = changed(rng, xp, y, rng.standard_normal) if np.prod(y.shape) < 3000 else y
        flat = xp.reshape(y, (-1,))
        size = int(np.prod(shape))
        fed_back = xp.concat([flat, xp.reshape(x, (-1,))])[:size]
        return {"y": y, "x": xp.reshape(fed_back, shape) / (1 + xp.abs(x))}

    start = chooser.standard_normal(shape) + (1j * chooser.standard_normal(shape) if is_complex else 0)
    assert_as_numpy(name, step, {"x": start}, steps=2, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(("name", "seeds"), [("numpy", range(120)), ("numba", range(0, 120, 4))])
def test_random_chains(name, seeds, tuned):
    tuned(strips, "_STRIP", 24)
    tuned(loops, "_CHUNK", 16)
    for seed in seeds:
        check_a_chain(name, seed)


@pytest.mark.parametrize("name", ENGINES)
@pytest.mark.parametrize("boundary", PADDING)
def test_shifts_in_place_and_of_shifts(name, boundary):
    def step(xp, x):
        once = shifted(x, 0, 2, boundary)
        return {"x": shifted(once, 1, -1, boundary) - shifted(once, 0, -3, "zero") + x}

    assert_as_numpy(name, step, {"x": np.random.default_rng(0).standard_normal((6, 11))}, steps=3, rtol=0, atol=0)


@pytest.mark.parametrize(("shape", "dtype"), [((5, 19, 3), float), ((37, 2), complex), ((2, 18, 4), np.float32)])
def test_kernels_shift_the_channels_of_each_pixel(shape, dtype, tuned):
    def step(xp, x):
        across = shifted(shifted(x, x.ndim - 2, -1, "zero"), x.ndim - 1, 1, "periodic")
        return {"x": x - across + shifted(x, x.ndim - 1, -1, "zero") * shifted(x, 0, 1, "edge")}

    tuned(loops, "_CHUNK", 16)
    x = np.random.default_rng(0).standard_normal(shape) * (1 + 2j if dtype is complex else 1)
    assert_as_numpy("numba", step, {"x": x.astype(dtype)}, steps=2)


@pytest.mark.parametrize("name", ENGINES)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_real_functions_on_special_values(name, dtype):
    values = np.array([np.nan, -np.inf, -2.5, -1e-30, 0.0, 1e-9, 0.5, 1.0, 3.0, 1e30, np.inf], dtype)
    slots = dict(zip("ab", np.meshgrid(values, values), strict=True))

    def exact(xp, a, b):
        unary = {kind: getattr(xp, kind)(a) for kind in ("abs", "sqrt", "sign", "isfinite", "isnan", "isinf")}
        binary = {"max": xp.maximum(a, b), "min": xp.minimum(a, b), "clip": xp.clip(a, -1.0, b), "square": a**2}
        tests = {"lt": a < b, "le": a <= b, "gt": a > b, "ge": a >= b, "eq": a == b, "ne": a != b}
        logic = {"and": (a > 0) & ~(b > 0), "or": xp.where((a > 0) | (b > 0), a, 2.0), "mask": (a > b) * a}
        return unary | binary | tests | logic | {"ratio": a / b, "sum": -a - 3 * b + a * b}

    def rounded(xp, a, b):
        unary = {kind: getattr(xp, kind)(a) for kind in ("exp", "expm1", "log", "log1p", "tanh")}
        return unary | {"hypot": xp.hypot(a, b), "power": xp.pow(xp.abs(a), b)}

    assert_as_numpy(name, exact, slots, rtol=0, atol=0)
    assert_as_numpy(name, rounded, slots, rtol=8 * np.finfo(dtype).eps, atol=0)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_compiled_exponentials_are_right_to_two_units_in_the_last_place(dtype):
    rng, info = np.random.default_rng(0), np.finfo(dtype)
    powers = rng.uniform(np.log(info.smallest_subnormal), np.log(info.max), 20_000)
    values = np.r_[np.exp(powers), -np.exp(powers), powers, rng.uniform(-1, 2, 20_000), 1 + 1e-6 * powers].astype(dtype)

    def step(xp, a):
        a = a if isinstance(a, Deferred) else a.astype(np.longdouble)
        found = {"exp": xp.exp(a), "log": xp.log(a), "log1p": xp.log1p(a)}
        return {key: x if isinstance(x, Deferred) else x.astype(dtype) for key, x in found.items()}

    assert_as_numpy("numba", step, {"a": values}, rtol=2 * info.eps, atol=info.smallest_subnormal)


@pytest.mark.parametrize("name", ENGINES)
@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
def test_complex_functions_far_from_one(name, dtype):
    huge = np.finfo(dtype).max ** 0.75
    values = np.array([0, 1, -2j, 3 + 4j, -1 + 0.1j, 2 - 2j, huge * (1 + 2j), (3 - 1j) / huge], dtype)

    def step(xp, a, b):
        parts = {"abs": xp.abs(a), "real": xp.real(a), "imag": xp.imag(a), "conj": xp.conj(a)}
        mixed = {"scaled": a / xp.abs(b), "inverse": 2 / b, "turned": (0.5 - 1j) * xp.real(a) - b, "own": b / b}
        return parts | mixed | {"product": a * (1 / b), "chosen": xp.where(xp.imag(a) > 0, b, 1.0)}

    a, b = np.meshgrid(values[:6], values[1:])
    assert_as_numpy(name, step, {"a": a, "b": b}, rtol=8 * np.finfo(dtype).eps, atol=0)
    assert_as_numpy(
        name, lambda xp, a: {"abs": xp.abs(a)}, {"a": np.r_[values, np.nan, np.inf].astype(dtype)}, rtol=1e-6
    )


@pytest.mark.parametrize("name", ENGINES)
def test_a_mask_that_outlives_its_pass(name):
    def step(xp, x):
        return {"x": xp.where(x > 0, shifted(x * x, 0, 1, "zero"), 1.0) * shifted(x > 0, 0, -1, "zero")}

    assert_as_numpy(name, step, {"x": np.random.default_rng(0).standard_normal(21)})


@pytest.mark.parametrize(
    "call",
    [
        lambda xp, x: x[np.array([0, 1])],
        lambda xp, x: x[5],
        lambda xp, x: xp.sort(x),
        lambda xp, x: xp.exp(1j * x),
        lambda xp, x: xp.sum(x, axis=2),
        lambda xp, x: xp.concat([x, np.ones((2, 2))]),
        lambda xp, x: x if xp.sum(x) > 0 else -x,
    ],
)
def test_what_cannot_be_followed_says_so(call):
    with pytest.raises(NotTraceableError):
        assert_as_numpy("numpy", lambda xp, x: {"y": call(xp, x)}, {"x": np.ones((3, 4))})
