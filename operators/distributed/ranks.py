"""All the communication between ranks."""

from __future__ import annotations

import sys
import time
import traceback
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache, lru_cache
from types import ModuleType, TracebackType
from typing import Any, NamedTuple

import numpy as np

from ..core.errors import InputError
from .splits import Segment, Split, overlaps

# How long a rank that has failed waits for the others to fail too.
_SECONDS_TO_WAIT = 3.0
# Up to this many entries in all, gathering is as quick as MPI's reduction, and gives every rank the same bits.
_LARGEST_GATHERED = 1 << 16


def _mpi() -> ModuleType:
    from mpi4py import MPI  # optional, and importing it starts MPI

    return MPI


@cache
def _attribute_key() -> int:
    return _mpi().Comm.Create_keyval(delete_fn=lambda comm, key, communicator: communicator.free())


class Communicator:
    """The ranks of one communicator. `traffic` counts this rank's messages, bytes and reductions."""

    def __init__(self, comm: Any) -> None:
        self.comm, self.rank, self.size = comm, comm.rank, comm.size
        # One copy keeps our messages apart from the user's. A rank that fails uses the other, since the rest may be
        # waiting in a reduction on the first.
        self._copy, self._failures = comm.Dup(), comm.Dup()
        self.traffic: Counter[str] = Counter()

    def free(self) -> None:
        """MPI calls this as the user frees theirs, since it has only a few thousand communicators."""
        self._copy.Free()
        self._failures.Free()

    @property
    def _private(self) -> Any:
        if not self._copy:
            raise InputError("the communicator of these arrays has been freed; call its Free() after their last use")
        return self._copy

    @staticmethod
    def of(comm: Any) -> Communicator:
        if (communicator := comm.Get_attr(_attribute_key())) is None:
            comm.Set_attr(_attribute_key(), communicator := Communicator(comm))
            if comm.size > 1:
                _abort_on_uncaught_errors()
        return communicator

    def gathered(self, value: complex | np.generic | np.ndarray) -> np.ndarray:
        """One small value from each rank. Reducing these locally gives every rank the very same bits."""
        mine = np.array(value, order="C", ndmin=1)
        everyone = np.empty((self.size, *np.shape(value)), mine.dtype)
        self._private.Allgather(mine, everyone)
        self.traffic["reductions"] += 1
        return everyone

    def reduced(self, values: np.ndarray, operation: np.ufunc) -> np.ndarray:
        """An entrywise reduction over the ranks, of an array that may be large."""
        if values.size * self.size <= _LARGEST_GATHERED:
            return operation.reduce(self.gathered(values), axis=0)
        names: dict[np.ufunc, str] = {
            np.add: "SUM",
            np.maximum: "MAX",
            np.minimum: "MIN",
            np.logical_and: "LAND",
            np.logical_or: "LOR",
        }
        result = np.array(values, order="C")
        self._private.Allreduce(_mpi().IN_PLACE, result, getattr(_mpi(), names[operation]))
        self.traffic["reductions"] += 1
        return result

    def shifted(
        self, plane: np.ndarray, lengths: Sequence[int], step: int, periodic: bool, out: np.ndarray | None = None
    ) -> np.ndarray | None:
        """Send `plane` to the next rank that holds a slab (`step` = 1) or to the one before (−1).

        Return the plane that arrives from the other side, or `None` at an end of a grid that is not periodic.
        """
        holders = [rank for rank, length in enumerate(lengths) if length]
        at = holders.index(self.rank)
        target, source = (
            holders[k % len(holders)] if periodic or 0 <= k < len(holders) else _mpi().PROC_NULL
            for k in (at + step, at - step)
        )
        received = np.empty(plane.shape, plane.dtype) if out is None else out
        self._private.Sendrecv(np.ascontiguousarray(plane), target, recvbuf=received, source=source)
        if target not in (_mpi().PROC_NULL, self.rank):
            self.traffic.update(messages=1, bytes=plane.nbytes)
        return None if source == _mpi().PROC_NULL else received

    def swap(self, outgoing: np.ndarray, receiver: int, incoming: np.ndarray, sender: int) -> None:
        """Send one array while another is filled. An empty one is neither sent nor waited for."""
        self._private.Sendrecv(
            np.ascontiguousarray(outgoing),
            receiver if outgoing.size else _mpi().PROC_NULL,
            recvbuf=incoming,
            source=sender if incoming.size else _mpi().PROC_NULL,
        )
        self.traffic.update(messages=bool(outgoing.size), bytes=outgoing.nbytes)

    def moved(self, values: np.ndarray, source: Split, target: Split) -> np.ndarray:
        """This rank's flat values under another split. Ranks exchange only the entries that change hands."""
        values, result = values.reshape(-1), np.empty(target.count(self.rank), values.dtype)
        kept, exchanges = _route(source, target, self.rank, self.size)
        for here, there in kept:
            result[there] = values[here]
        for receiver, sent, sender, expected in exchanges:
            outgoing = np.concatenate([values[:0], *(values[here] for here in sent)])
            incoming = np.empty(sum(there.stop - there.start for there in expected), values.dtype)
            self.swap(outgoing, receiver, incoming, sender)
            for there in expected:
                result[there], incoming = np.split(incoming, [there.stop - there.start])
        return result

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Let an error through if every rank has one. Otherwise the rest are waiting for us, so end the job."""
        try:
            yield
        except BaseException:
            if self.size > 1 and self._failures and not self._all_failed():
                _abort(f"opsplit: rank {self.rank} of {self.size} failed\n{traceback.format_exc()}")
            raise

    def _all_failed(self) -> bool:
        request, deadline = self._failures.Ibarrier(), time.monotonic() + _SECONDS_TO_WAIT
        while not request.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(1e-3)
        return True


class _Exchange(NamedTuple):
    """One round of a move: ranges of this rank's old values that it sends, and of its new ones that it receives."""

    receiver: int
    sent: list[slice]
    sender: int
    expected: list[slice]


@lru_cache(maxsize=32)
def _route(source: Split, target: Split, rank: int, size: int) -> tuple[list[tuple[slice, slice]], list[_Exchange]]:
    """The ranges that stay on this rank, before and after a move, and the rounds in which the others travel."""

    def scattered(holder: int) -> list[Segment]:
        return [segment for segment in source.segments(holder) if not segment.replicated]

    exchanges, held, wanted = [], scattered(rank), target.segments(rank)
    for distance in range(1, size):
        receiver, sender = (rank + distance) % size, (rank - distance) % size
        sent = [here for here, _ in overlaps(held, target.segments(receiver))]
        expected = [there for _, there in overlaps(scattered(sender), wanted)]
        if sent or expected:
            exchanges.append(_Exchange(receiver, sent, sender, expected))
    return overlaps(source.segments(rank), wanted), exchanges


def _abort(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
    sys.stdout.flush()
    time.sleep(0.3)  # the launcher drops output that it has not yet forwarded
    _mpi().COMM_WORLD.Abort(1)


@cache
def _abort_on_uncaught_errors() -> None:
    """A rank that merely exits would leave the others waiting in a collective call for ever."""
    previous = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        previous(kind, error, trace)
        if not _mpi().Is_finalized():
            _abort(f"opsplit: rank {_mpi().COMM_WORLD.rank} of {_mpi().COMM_WORLD.size} failed")

    sys.excepthook = hook
