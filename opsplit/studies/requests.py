"""What `solve(record=...)` asks for."""

from __future__ import annotations

import difflib
from collections.abc import Mapping

from ..operators.core.arguments import shown
from ..operators.core.errors import InputError
from ..solving.options import Record
from .gaps import SetsLike

_OF_A_POINT = ("objective", "gap", "primal", "dual", "lagrangian", "pi", "bregman_flat", "bregman_sharp", "psi")
NAMES = ("distance", "step", *_OF_A_POINT, *(f"ergodic_{name}" for name in _OF_A_POINT))
# Names that stand for several, or for the average alone.
_GROUPS = {
    "bregman": ("bregman_flat", "bregman_sharp"),
    "ergodic_bregman": ("ergodic_bregman_flat", "ergodic_bregman_sharp"),
    "ergodic": (),
}


class Request:
    """The argument `record`, checked.

    Attributes:
        names: The quantities to measure.
        sets: The user's own sets, for "psi" and "ergodic_psi".
        is_lenient: Whether a quantity that the problem does not have is left out, rather than refused.
        keeps_mean: Whether the mean of the predictions is needed.
    """

    def __init__(self, record: Record) -> None:
        self.is_lenient = record is True
        self.sets: dict[str, SetsLike] = {}
        listed = list(NAMES) if record is True else _listed(record)
        for name, value in record.items() if isinstance(record, Mapping) else ():
            if not isinstance(value, bool):
                if name not in ("psi", "ergodic_psi"):
                    raise InputError(f"only psi and ergodic_psi are recorded on sets; give {name!r} the value True")
                self.sets[name] = value
        self.names = [member for name in listed for member in _GROUPS.get(name, (name,))]
        self.keeps_mean = any(name.startswith("ergodic") for name in listed)


def _listed(record: Record) -> list[str]:
    if isinstance(record, str):
        record = record.replace(",", " ").split()
    if not isinstance(record, list | tuple | set | frozenset | Mapping):
        raise InputError(f"record is True or a list of names from {', '.join(NAMES)}; not {shown(record)}")
    known = [*NAMES, *_GROUPS]
    for name in record:
        if name not in known:
            close = difflib.get_close_matches(str(name).lower(), known, 3)
            hint = f"did you mean {', '.join(close)}?" if close else f"the names are {', '.join(NAMES)}"
            raise InputError(f"there is no quantity named {name!r} to record; {hint}")
    return [name for name in record if not (isinstance(record, Mapping) and record[name] is False)]
