"""Progress of a long search."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from typing import TypeVar

T = TypeVar("T")


def watched(items: Iterable[T], is_long: bool = True) -> Iterable[T]:
    """With a progress bar on a terminal or in a notebook."""
    if not is_long or ("ipykernel" not in sys.modules and not getattr(sys.stderr, "isatty", bool)()):
        return items
    from tqdm import tqdm

    return tqdm(items, desc="opsplit", leave=False)
