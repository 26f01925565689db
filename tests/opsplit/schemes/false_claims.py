"""A hunt for false claims about seeded rules.

For the seeds from 0 to 500, run: python -m tests.opsplit.schemes.false_claims 0 500
"""

import gc
import sys
from collections import Counter
from dataclasses import replace

import numpy as np

import opsplit as ops
from opsplit.operators.linalg.classes import sign_over_class
from opsplit.operators.linalg.signs import sign_of
from tests.opsplit.schemes.random_rules import RULES, Case, N, Units, composed, linear_data

seen = Counter()


def converges(step):
    """Whether the powers of a matrix have a limit, as far as rounding lets that be seen."""
    values = np.linalg.eigvals(step)
    if np.abs(values).max() > 1 + 1e-5 or np.any((np.abs(values) > 1 - 1e-13) & (np.abs(values - 1) > 1e-2)):
        return False
    moves = step - np.eye(len(step))
    sizes = np.linalg.svd(moves, compute_uv=False)
    is_clear = not np.any((sizes > 1e-13) & (sizes < 1e-3))
    return not is_clear or nullity(moves @ moves, 1e-14) <= nullity(moves, 1e-13)


def nullity(matrix, tolerance=1e-10):
    sizes = np.linalg.svd(matrix, compute_uv=False)
    return int(np.sum(sizes <= tolerance * max(1, sizes[0])))


def claims(scheme):
    """What must not depend on units, on history, or on how a number was given. The worst case has tests of its own."""
    certificate = scheme._theorem
    try:
        name = scheme.reduce().known_as
    except ops.UnsupportedError:
        name = "nothing to reduce"
    return certificate.verdict, certificate.proven, certificate.converges, name


def promised(general, numbers):
    """Whether the numbers meet the conditions in symbols; `None` if there are none, or on their boundary."""
    certificate, numbers = general._theorem, {name: ops.linear(value) for name, value in numbers.items()}
    undecided = [c.value for c in certificate.conditions if not c.holds]
    text = str(certificate)
    if "if these conditions hold" not in text or "diverges" in text or any(value is None for value in undecided):
        return None
    for value in undecided:
        value = value.substituted(numbers)
        sign = sign_of(value) if value.concrete else sign_over_class(value)
        if sign is None or sign.kind != "positive":
            return False if sign and sign.kind == "negative" else None
    return True


def false_proofs(case, rng, certify):
    if certify(case.scheme()).proven | certify(case.rescaled().scheme()).proven:
        seen["proofs"] += 1
        if not all(converges(case.matrix(linear_data(rng))) for _ in range(60)):
            yield "a proof for a class is false"
    maps = {name: value for name, value in linear_data(rng).items() if name in "AB"}
    if certify(case.rescaled().scheme(**maps)).proven:
        seen["proofs"] += 1
        if not all(converges(case.matrix(linear_data(rng) | maps)) for _ in range(60)):
            yield "a proof for matrices is false"


def dependences(case, rng):
    plain, scaled = claims(case.scheme()), claims(case.rescaled().scheme())
    # Beside so small a slip, rounding decides whether a triple is found to which the theorem does not apply.
    if plain[case.slip == 1e-7 :] != scaled[case.slip == 1e-7 :]:
        yield f"units change {plain} to {scaled}"
    general, numbers = case.with_symbols()
    if (bound := claims(general.bind(**numbers)))[:3] != plain[:3]:
        yield f"binding gives {bound}, and typing {plain}"
    if (promise := promised(general, numbers)) is not None:
        seen["conditions"] += 1
        if promise != plain[1] and (plain[0] != "semidefinite" or plain[1]):
            yield f"the conditions in symbols say {promise}, and the numbers {plain}"
    if name := RULES[case.rule]:
        seen["names"] += 1
        is_it = case.slip == 0 and (case.theta == 1 or "theta" not in case.rule.__code__.co_names)
        if (plain[3] == name) != is_it:
            yield f"it is named {plain[3]}"
    if {"A", "B"} & set(general.symbols):
        maps = {name: rng.uniform(0.9, 0.99) * value for name, value in linear_data(rng).items() if name in "AB"}
        first = claims(case.scheme(**maps))
        gc.collect()
        earlier = [ops.linear(-value.T) for value in maps.values()]
        if earlier and (second := claims(case.scheme(**maps))) != first:
            yield f"history changes {first} to {second}"


def spectrum(case, data):
    """The sums of powers of the eigenvalues, which a change of variables or of the cut keeps."""
    step = replace(case, unread=None).matrix(data)
    return [np.trace(np.linalg.matrix_power(step, k)) for k in (1, 2, 3)]


def false_equivalences(case, rng):
    if not case.scheme()._step.calls:
        return
    change = [{"slip": case.slip - 1}, {"slip": case.slip + 1e-5}, {"sigma": 2 * case.sigma}, {"theta": 0.7}]
    other = replace(case, **change[rng.integers(len(change) - (case.rule is composed))])  # its θ may go unread
    data = [linear_data(rng, steep=5) for _ in range(12)]
    differs = any(not np.allclose(spectrum(case, d), spectrum(other, d), rtol=1e-10, atol=1e-10) for d in data)
    maps = {name: np.linalg.qr(rng.normal(size=(N, N)))[0] * [1, 0.7, 0.4] for name in "AB"}
    for given in ({}, maps):
        answers = set()
        for units in (Units(), case.rescaled().units):
            first = replace(case, units=units).scheme(**given)
            second, twin = (replace(c, units=replace(units, stored=units.stored[::-1])) for c in (other, case))
            answers.add(bool(ops.equivalent(first, second.scheme(**given))))
            seen["equivalences"] += 2
            if not ops.equivalent(first, twin.scheme(**given)):
                yield f"it is not equivalent to itself, stored in other units, with {list(given)}"
        if len(answers) > 1 or (differs and True in answers):
            yield f"equivalence is {answers} for methods that differ: {differs}, with {list(given)}"


def wrong_problems(case, rng):
    """The solutions of the problem and the fixed points of the step must be spaces of one dimension."""
    case = replace(case, unread=None)
    for _ in range(0 if case.slip == 1e-7 else 3):  # so small a slip leaves the dimensions unclear
        data = linear_data(rng, steep=5)
        data |= {name: data[name] + 0.5 * np.eye(N) for name in "gk"}
        operators = {name: ops.monotone(ops.linear(data[name]).shaped((N,), (N,))) for name in "fgkhF"}
        maps = {name: ops.linear(data[name]) for name in "AB"}
        for scheme in (case.scheme(), case.scheme(A=data["A"], B=data["B"])):
            inclusion = scheme._inclusion
            if inclusion.balance.fixed.conserved or inclusion._assumed_to_agree():
                continue
            shapes = [(N,)] * len(inclusion.variables)
            whole = inclusion.linear.substituted(maps).to_dense(shapes, shapes)
            for i, operator in (*inclusion.set_valued.items(), *((i, T) for (i, _), T in inclusion.forward.items())):
                bound = operator.substituted(operators | maps)
                whole[N * i : N * i + N, N * i : N * i + N] += np.column_stack([bound(e) for e in np.eye(N)])
            seen["problems"] += 1
            if nullity(whole) != nullity(case.matrix(data) - np.eye(N * case.size)):
                yield f"the fixed points do not solve: {scheme.problem}"


def findings(seed, certify=lambda scheme: scheme._theorem):
    case, rng = Case.random(seed), np.random.default_rng([seed, 2])
    hunts = (
        false_proofs(case, rng, certify),
        *(hunt(case, rng) for hunt in (dependences, false_equivalences, wrong_problems)),
    )
    return [f"{finding}: {case}" for hunt in hunts for finding in hunt]


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:3])):
        for finding in findings(seed, ops.Scheme.certify):
            print(finding, flush=True)
    print(dict(seen))
