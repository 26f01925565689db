"""A run's contact with its user: the progress bar and Ctrl-C."""

from __future__ import annotations

import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

# A run shorter than this shows no bar unless one was asked for.
_QUIET_SECONDS = 0.5


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())


@contextmanager
def progress_bar(wanted: bool | None, total: int | None, unit: str = "it") -> Iterator[Any]:
    """A tqdm bar, or `None`. Left to itself it shows on a terminal or in a notebook, and not in a pipe."""
    # A windowed program has no stream to draw on.
    if getattr(sys.stderr, "closed", sys.stderr is None) or not (_is_watched() if wanted is None else wanted):
        yield None
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # without ipywidgets it warns, and draws a text bar
        from tqdm.auto import tqdm

    with tqdm(total=total, desc="opsplit", unit=unit, delay=0 if wanted else _QUIET_SECONDS, leave=bool(wanted)) as bar:
        yield bar


@contextmanager
def deferred_interrupt() -> Iterator[list[int]]:
    """Turn the first Ctrl-C into an entry in the list, so that the step under way can end. A second one raises."""
    received: list[int] = []
    is_ours = threading.current_thread() is threading.main_thread()
    if not is_ours or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield received
        return

    def handle(number: int, _: FrameType | None) -> None:
        received.append(number)
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, handle)
    try:
        yield received
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
