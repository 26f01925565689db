"""The generated NumPy function runs by itself, and takes the library's steps."""

import ast
import inspect

import numpy as np
import pytest

import opsplit as ops
from opsplit.operators.core.names import ascii_name
from opsplit.operators.functions.binding import resolved
from tests.opsplit.schemes.problems import Bowl, assert_same, definite, normal

N = 3


def compiled(method):
    namespace = {}
    exec(method.source(), namespace)
    return namespace["step"]


def argument_for(parameter, data):
    """A plain NumPy object for one keyword of the generated function."""
    if parameter == "F":
        return argument_for("grad_F", data)
    if parameter in data:
        return data[parameter]
    role, name, *dual = parameter.split("_")
    bowl = data[name].conj if dual else data[name]
    return {
        "grad": lambda x: bowl.P @ x + bowl.q,
        "solve": lambda r, W: np.linalg.solve(bowl.P + W, r - bowl.q),
        "prox": lambda v, step=None, metric=None: bowl.prox(v, np.eye(N) / step if metric is None else metric),
    }[role]


@pytest.mark.parametrize("reduce", [False, True])
@pytest.mark.parametrize("name", [name for name in ops.scheme_names() if not ops.scheme(name)._varies])
def test_the_source_takes_the_same_step(name, reduce):
    rng = np.random.default_rng(0)
    data = {key: Bowl.random(rng, N, complex) for key in "fghqF"} | {
        key: normal(rng, N, N, field=complex) for key in "ABU"
    }
    data |= {key: definite(rng, N, complex) for key in ("M", "Omega", "Gamma", "Theta", "R")}
    data |= {"gamma": 0.7, "tau": 0.02, "sigma": 0.4, "beta": 0.3, "c": normal(rng, N, field=complex)}
    method = ops.scheme(name).reduce() if reduce else ops.scheme(name)
    step = compiled(method)
    parameters = inspect.signature(step).parameters.values()
    keywords = {p.name: argument_for(p.name, data) for p in parameters if p.kind == p.KEYWORD_ONLY}
    c = tuple(normal(rng, N, field=complex) for _ in method.variables)
    # The symbolic program is run on the data, since a reduction of data may choose other variables.
    wanted = {ascii_name(symbol) for symbol in ops.scheme(name).symbols}
    given = {key: getattr(data[key], "ours", data[key]) for key in wanted}
    if not reduce:
        assert_same(step(*c, **keywords), ops.scheme(name).bind(**given).step(c))
    else:
        assert_same(
            step(*c, **keywords), run_in_symbols(method._program, resolved([ops.scheme(name)._source], given), c)
        )


def run_in_symbols(program, bindings, c):
    values = dict(zip(program.state, c, strict=True))
    for statement in program.statements:
        value = sum(map_.substituted(bindings) @ values[register] for register, map_ in statement.terms.items())
        if hasattr(statement, "operator"):
            T = statement.operator.substituted(bindings)
            if hasattr(statement, "metric"):
                offset = T(np.zeros(N))
                slope = np.array([T(unit) - offset for unit in np.eye(N)]).T
                value = np.linalg.solve(
                    slope + statement.metric.substituted(bindings).shaped((N,), (N,)).to_dense(), value - offset
                )
            else:
                value = T(value + np.zeros(N))
        values[statement.target] = value
    return [values[register] for register in program.following]


def test_it_reads_as_a_person_would_write_it():
    body = ops.scheme("PDHG").source().split('"""')[-1].split("\n")
    assert [line.strip() for line in body if line] == [
        "x_next = prox_f(x - tau * (A.conj().T @ p), tau)",
        "p_next = prox_g_conj(p + sigma * (A @ (2 * x_next - x)), sigma)",
        "return x_next, p_next",
    ]


@pytest.mark.parametrize(
    "name", ["lambda", "np", "len", "x", "x_next", "1a", "a b", '"""\nimport os', "{0}", "\\", "é", "__debug__", "W"]
)
def test_a_name_stays_a_name(name):
    f, A = ops.function(name + "f"), ops.linear(name)
    scheme = ops.Scheme([[f, A.H], [-A, 0]], [[1, 0], [0, 1]], variables=["x", name + "'"])
    tree = ast.parse(scheme.source())
    assert [type(node) for node in tree.body] == [ast.Import, ast.FunctionDef]
    step, K = compiled(scheme), np.array([[1.0, 2.0]])
    given = {
        key: (lambda v, metric: v) if key.startswith("prox") else K for key in inspect.getfullargspec(step).kwonlyargs
    }
    c = np.array([1.0, -1.0]), np.array([0.5])
    assert_same(step(*c, **given), scheme.bind(**{name: K, name + "f": ops.Zero()}).step(c))


def test_parameters_are_named_after_their_operators():
    S, T, f, A = ops.monotone("S"), ops.monotone("T"), ops.function("f"), ops.linear("A")
    source = ops.Scheme(ops.Block.diagonal([S, T.inv, f @ A, f.conj]), 1, 1.9).source()
    assert "*, resolvent_S, resolvent_T_inv, prox_f_A, prox_f_conj):" in source
    assert "0.9 * x1" in source
