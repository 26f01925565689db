"""How large a semidefinite program may be. Its cost grows as the sixth power of the vectors in one space."""

import math
from collections.abc import Iterable

from ..operators.core.errors import LimitError

# The state, the calls and the products with maps.
IN_A_STEP = 40
# Vectors in one space up to which a Lyapunov function may look one step ahead, and two. Each takes many solves.
IN_A_WINDOW = {1: 24, 2: 14}
# Vectors in one space for the bound after N steps: up to which all inequalities are used at once, up to which they can
# be, and up to which those between nearby steps can.
IN_FULL, IN_A_BOUND, IN_A_BAND = 36, 64, 200
# Vectors in one space of two steps, for a bound for all k.
IN_A_LYAPUNOV_BOUND = 30
# The search multiplies several numbers, and squares the result, in floating point.
_LARGEST = 1e60


def require_room(count: int, limit: int, what: str, advice: str = "study a smaller case, or its .reduce()") -> None:
    if count > limit:
        raise LimitError(
            f"the method is too large for a worst case: {what} has at least {count} vectors (variables, results of "
            f"calls and products with maps), and the limit is {limit}; {advice}"
        )


def require_range(numbers: Iterable[float]) -> None:
    for number in numbers:
        if 0 < abs(number) < 1 / _LARGEST or _LARGEST < abs(number) < math.inf:
            raise LimitError(
                f"a worst case takes steps and constants between {1 / _LARGEST:g} and {_LARGEST:g}, and the method has "
                f"{abs(number):g}; write it in other units, which changes no verdict"
            )
