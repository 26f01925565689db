"""The certificate of a method whose steps vary. The paper's theorem is for fixed steps, so it rests on another."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from ..operators.core.errors import UnsupportedError
from ..operators.monotone.block import Block
from ..operators.printing.notation import Notation
from .certificate import Certificate, Verdict, condition_line
from .conditions import Condition, prose, sentence


class VaryingCertificate(Certificate):
    """What is claimed of such a method, and on which conditions.

    Args:
        claims: The lines that state the guarantee.
        converges: The variables that converge if the conditions hold.
        fixed: The certificate of the fixed scheme that it was derived from, whose 𝒮 and 𝒢 the claims speak of.
    """

    _is_incomplete, _doubt, _may_rest_elsewhere = False, "", False

    def __init__(
        self,
        verdict: Verdict,
        summary: str,
        conditions: Sequence[Condition],
        claims: Sequence[str] = (),
        converges: str | None = None,
        fixed: Certificate | None = None,
    ) -> None:
        self.verdict, self.conditions, self._obstacle = verdict, list(conditions), ""
        self._headline, self._claims, self._fixed = summary, claims, fixed
        self.converges = converges if verdict in ("definite", "semidefinite") else None

    @staticmethod
    def of_nothing(reason: str) -> VaryingCertificate:
        return VaryingCertificate("unknown", f"nothing is proven, since {reason}", [])

    def __reduce__(self) -> tuple[object, ...]:
        texts = [(c.origin, c.kind, str(c)) for c in self.conditions]
        return _restored, (self.verdict, self._headline, texts, self._claims, self.converges, self._fixed)

    @property
    def proven(self) -> bool:
        return self.converges is not None

    @property
    def failure(self) -> str:
        failed = [c for c in self.conditions if c.holds is False] or [c for c in self.conditions if c.holds is None]
        return "" if self.proven else "; ".join(f"{c} is not shown" for c in failed[:3]) or self._headline

    @cached_property
    def S(self) -> Block:
        return self._of_fixed.S

    @cached_property
    def G(self) -> Block:
        return self._of_fixed.G

    @property
    def _of_fixed(self) -> Certificate:
        if self._fixed is None:
            raise UnsupportedError(f"there are no 𝒮 and 𝒢: {self._headline}")
        return self._fixed

    def _lines(self, notation: Notation) -> list[str]:
        lines = [*(condition_line(notation, c) for c in self.conditions), *(prose(notation, c) for c in self._claims)]
        return [prose(notation, f"{self.verdict}: {self._headline}"), *map(notation.indented, lines)]


def _restored(verdict: Verdict, summary: str, texts: list[tuple], *rest: object) -> VaryingCertificate:
    return VaryingCertificate(verdict, summary, [sentence(*text) for text in texts], *rest)  # type: ignore[arg-type]
