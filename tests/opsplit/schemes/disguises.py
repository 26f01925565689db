"""Other ways to write a rule, and slips of sign in one."""

import inspect
from dataclasses import replace

import numpy as np

import opsplit as ops
from opsplit.operators.linear.expression import LinearMap
from opsplit.operators.program.updates import Updates
from opsplit.schemes.rules import RuleScheme
from tests.opsplit.schemes import typed


class ByMoreau:
    """A function whose prox is taken through that of its conjugate."""

    def __init__(self, function):
        self.function = function

    @property
    def conj(self):
        return ByMoreau(self.function.conj)

    def prox(self, v, metric):
        return v - metric.inv @ self.function.conj.prox(metric @ v, metric=metric.inv)


def disguised(rule, rng, monkeypatch):
    """The rule in a shuffled, scaled and sheared state, with some proxes by Moreau's identity."""
    names = list(inspect.signature(rule).parameters)
    links = {
        ("a", "x"): typed.A,
        ("p", "x"): typed.A,
        ("x", "p"): typed.A.H,
        ("b", "x"): typed.B,
        ("p", "a"): 1,
        ("a", "p"): 1,
    }
    links = [(names.index(i), names.index(j), link) for (i, j), link in links.items() if {i, j} <= set(names)]
    i, j, link = links[rng.integers(len(links))]
    shear, order = rng.choice([0, 0.5, -2.0]) * ops.linear(link), rng.permutation(len(names))
    scales = [(1, -1, 2.5, typed.G if name == "p" else 0.5)[rng.integers(4)] * ops.linear(1) for name in names]

    def step(*stored):
        c = [scales[k].inv @ stored[list(order).index(k)] for k in range(len(names))]
        c[i] = c[i] - shear @ c[j]
        c = list(rule(*c))
        c[i] = c[i] + shear @ c[j]
        return [scales[k] @ c[k] for k in order]

    with monkeypatch.context() as patch:
        for name in "gh":
            if rng.integers(2):
                patch.setattr(typed, name, ByMoreau(getattr(typed, name)))
        return ops.iteration(step, variables=[f"s{k}" for k in range(len(names))])


def slips(scheme):
    """The scheme with the sign of one term turned, for every term."""
    program = scheme._step
    for k, statement in enumerate(program.statements):
        for register, map_ in statement.terms.items():
            for word, coefficient in map_.terms.items():
                turned = LinearMap(map_.terms | {word: -coefficient}, map_.ishape, map_.oshape)
                statements = list(program.statements)
                statements[k] = replace(statement, terms=statement.terms | {register: turned})
                yield RuleScheme(Updates(replace(program, statements=tuple(statements))))


def data_for(scheme, rng, strength):
    """Dense data on one space. The conditions of all twenty schemes hold for a great strength and fail for a small."""

    def definite(scale):
        root = np.eye(3) + 0.2 * rng.normal(size=(3, 3))
        return scale * root @ root.T

    is_primal_dual = "Ω" not in scheme.symbols
    data = {name: ops.Quadratic(definite(1e-3), rng.normal(size=3)) for name in "fgh"}
    data |= {
        "A": rng.normal(size=(3, 3)),
        "B": rng.normal(size=(3, 3)),
        "M": definite(strength),
        "Ω": definite(strength),
    }
    data |= {"Γ": definite(strength if is_primal_dual else 1), "Θ": definite(1)}
    return {name: data[name] for name in scheme.symbols}
