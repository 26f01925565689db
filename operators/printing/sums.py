"""Sums of products of maps, with their common factors taken out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence

from ..core.node import Node, walk
from ..linalg.powers import Raised
from ..linear.atom import Atom
from ..linear.expression import LinearMap
from ..linear.varying import Varying
from ..linear.words import Factor, Monomial, Word

Item = tuple[complex, Word, str | None]
Signed = tuple[bool, str]  # whether a term is subtracted, and its text


def _is_whole(number: float) -> bool:
    return abs(number - round(number)) < 1e-12 * abs(number) and abs(number) < 10


class Sums:
    """The layout of linear maps and combinations. A subclass may supply other symbols."""

    minus = "−"
    space = " "
    identity = "I"
    adjoint = "ᴴ"
    powers: dict[float, str] = {-1: "⁻¹", 0.5: "^½", -0.5: "^-½", 2: "²"}  # noqa: RUF012

    def __init__(self) -> None:
        self._labels: dict[Hashable, str] = {}
        self._taken: set[str] = set()
        self._orientations: dict[Hashable, tuple[bool, bool]] = {}
        self.varying: dict[str, str] = {}  # the text of each varying scalar, by its name

    def name(self, name: str) -> str:
        return "".join(char if char.isprintable() else "?" for char in name)

    def group(self, text: str) -> str:
        return f"({text})"

    def raised(self, base: str, suffix: str) -> str:
        return base + suffix

    def root(self, base: str) -> str:
        return "√" + base

    def number(self, value: complex) -> str:
        if value.imag > 0 and not value.real:
            return f"{value.imag:.4g}j"
        return self.group(f"{value:.4g}") if value.imag else f"{value.real:.4g}"

    def label(self, key: Hashable, wanted: str) -> str:
        """A name for one object, numbered if a different object has it already."""
        if key not in self._labels:
            name, count = wanted, len(self._labels) if wanted + "9" in self._taken else 1
            while name in self._taken:
                count += 1
                name = f"{wanted}{'_' * wanted[-1].isdigit()}{count}"
            self._labels[key] = name
            self._taken.add(name)
        return self.name(self._labels[key])

    def reserve(self, *roots: Node) -> None:
        """Give the maps that have names their names, before one without can take them."""
        for node in walk(*roots):
            if isinstance(node, Atom) and node.name is not None and not isinstance(node, Raised | Varying):
                self.label(node.key, node.name)
                self.orientation(node)

    def orientation(self, atom: Atom) -> tuple[bool, bool]:
        """Whether the atom's name stands for its negative, and for its adjoint. Arrays share atoms up to both."""
        return self._orientations.setdefault(atom.key, atom.named_as)

    def as_named(self, map_: LinearMap) -> list[tuple[Word, complex]]:
        """The terms, with the signs that they have when their atoms are written by their names."""
        negatives = {word: sum(self.orientation(atom)[0] for atom, _ in word.factors) for word in map_.terms}
        return [(word, -c if negatives[word] % 2 else c) for word, c in map_.terms.items()]

    def atom(self, atom: Atom) -> str:
        if isinstance(atom, Varying):
            return self.varying.get(atom.name) or self.name(atom.name)
        if not isinstance(atom, Raised):
            return self.label(atom.key, atom.name or atom.default_name)
        base = self.map(atom.base)
        bare = isinstance(atom.base_key, tuple) and not atom.base_key[1]
        return self.raised(base if bare else self.group(base), self.powers[atom.exponent])

    def factor(self, factor: Factor) -> str:
        atom, adjoint = factor
        return self.raised(self.atom(atom), self.adjoint) if adjoint != self.orientation(atom)[1] else self.atom(atom)

    def _fraction(self, scalars: Monomial) -> tuple[list[str], list[str]]:
        above: list[str] = []
        below: list[str] = []
        for atom, exponent in scalars:
            is_sum = isinstance(atom, Raised)
            base = self.group(self.map(atom.base)) if isinstance(atom, Raised) else self.atom(atom)
            size = abs(exponent)
            text = self.root(base) if size == 0.5 else base if size == 1 else self.raised(base, self.exponent(size))
            (above if (exponent > 0) != is_sum else below).append(text)
        return above, below

    def exponent(self, value: float) -> str:
        return self.powers.get(value, f"^{value:g}")

    def term(self, coefficient: complex, word: Word, operand: str | None) -> Signed:
        negative = coefficient.imag < 0 if not coefficient.real else not coefficient.imag and coefficient.real < 0
        size = -coefficient if negative else coefficient
        above, below = self._fraction(word.scalars)
        pieces = [] if abs(size - 1) < 1e-13 else [self.number(size)]
        pieces += [*above, *map(self.factor, word.factors), *([operand] if operand else [])]
        text = self.space.join(pieces) or "1"
        if below:
            text += "/" + (below[0] if len(below) == 1 else self.group(self.space.join(below)))
        return negative, text

    def joined(self, terms: Sequence[Signed]) -> str:
        if not terms:
            return "0"
        lead = next((k for k, (negative, _) in enumerate(terms) if not negative), 0)
        (negative, text), rest = terms[lead], [*terms[:lead], *terms[lead + 1 :]]
        return self.minus * negative + text + "".join(f" {self.minus if minus else '+'} {t}" for minus, t in rest)

    def map(self, map_: LinearMap, *, as_operator: bool = False) -> str:
        """With `as_operator`, a number prints as that multiple of the identity."""
        self.reserve(map_)
        lone = self.identity if as_operator or not map_.is_scalar else None
        return self.joined([self.term(c, word, None if word.factors else lone) for word, c in self.as_named(map_)])

    def combination(self, pairs: Sequence[tuple[LinearMap, str | None]]) -> str:
        """Σ map·operand, with common left factors taken out. `None` stands for the identity."""
        items = [(c, word, operand) for map_, operand in pairs for word, c in self.as_named(map_)]
        return self.joined(self._factored(items))

    def _factored(self, items: Sequence[Item]) -> list[Signed]:
        groups: dict[Hashable, list[Item]] = {}
        heads = {word.factors[:1] for _, word, _ in items}
        if len(heads) == 1 and () not in heads and len({word.scalars for _, word, _ in items}) > 1:
            inner = self._factored([(c, Word(w.scalars, w.factors[1:]), operand) for c, w, operand in items])
            return [self.term(1.0, Word((), heads.pop()), self.group(self.joined(inner)))]
        # A relaxation multiplies terms whose other scalars all differ.
        shares = Counter(power for scalars in dict.fromkeys(w.scalars for _, w, _ in items) for power in scalars)
        if (common := next((power for power, count in shares.items() if count > 2), None)) is not None:
            inside = [
                (c, Word(tuple(power for power in w.scalars if power != common), w.factors), operand)
                for c, w, operand in items
                if common in w.scalars
            ]
            product = self.term(1.0, Word((common,), ()), self.group(self.joined(self._factored(inside))))
            return [*self._factored([item for item in items if common not in item[1].scalars]), product]
        for k, (coefficient, word, operand) in enumerate(items):
            awkward = not coefficient.imag and not _is_whole(coefficient.real)
            key = word.scalars or word.factors[:1] or (f"{abs(coefficient):.12g}" if awkward else k)
            groups.setdefault(key, []).append((coefficient, word, operand))
        return [self._grouped(members) for members in groups.values()]

    def _grouped(self, members: list[Item]) -> Signed:
        coefficient, word, operand = members[0]
        if len(members) == 1:
            return self.term(coefficient, word, operand or (None if word.factors else self.identity))
        lead = min(abs(c) for c, _, _ in members)
        if any(c.imag or not _is_whole(c.real / lead) for c, _, _ in members):
            lead = 1.0
        if all(c.real < 0 for c, _, _ in members):
            lead = -lead
        shared = 0 if word.scalars else min(1, len(word.factors))
        while all(len(w.factors) > shared and w.factors[shared] == word.factors[shared] for _, w, _ in members):
            shared += 1
        inner = self.joined(self._factored([(c / lead, Word((), w.factors[shared:]), o) for c, w, o in members]))
        return self.term(lead, Word(word.scalars, word.factors[:shared]), self.group(inner))

    def weighted(self, weight: LinearMap, operand: str) -> str:
        if len(weight.terms) > 1:
            return self.group(self.map(weight)) + self.space + operand
        return self.combination([(weight, operand)])

    def tight(self, map_: LinearMap) -> str:
        """A map, in brackets unless it is a single symbol."""
        text = self.map(map_)
        single = len(map_.terms) == 1 and all(
            c == 1 and len(w.factors) + len(w.scalars) <= 1 for w, c in self.as_named(map_)
        )
        return text if single and "/" not in text else self.group(text)
