"""The planes around a rank's slab, which a stencil reads and other ranks hold."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from .ranks import Communicator


class Halo:
    """`before` and `after` planes at the two ends of every slab. They may lie on any rank, this one included.

    `sources` gives the plane of the whole array that stands at each position, or −1 for a plane of zeros.
    """

    def __init__(
        self,
        communicator: Communicator,
        axis: int,
        lengths: Sequence[int],
        before: int,
        after: int,
        sources: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self.communicator, self.axis, self.before, self.after = communicator, axis, before, after
        self._edges = edges = np.cumsum([0, *lengths])
        self._wanted = [
            sources(np.r_[start - before : start, stop : stop + after] if stop > start else np.arange(0))
            for start, stop in pairwise(edges)
        ]

    def _shared(self, reader: int, holder: int) -> tuple[np.ndarray, np.ndarray]:
        """The planes that one rank reads from another: their places in its halo, and in the other's slab."""
        wanted, start, stop = self._wanted[reader], *self._edges[holder : holder + 2]
        places = np.flatnonzero((wanted >= start) & (wanted < stop))
        return places, wanted[places] - start

    def _rounds(self) -> Iterator[tuple[int, int]]:
        """For each round, the rank that reads from this one, and the rank that this one reads from."""
        rank, size = self.communicator.rank, self.communicator.size
        return (((rank + distance) % size, (rank - distance) % size) for distance in range(size))

    def _swapped(self, outgoing: np.ndarray, receiver: int, count: int, sender: int) -> np.ndarray:
        if receiver == self.communicator.rank:
            return outgoing
        incoming = np.empty((count, *outgoing.shape[1:]), outgoing.dtype)
        self.communicator.swap(outgoing, receiver, incoming, sender)
        return incoming

    def extended(self, slab: np.ndarray) -> np.ndarray:
        """The slab between its halo planes."""
        planes, rank = np.moveaxis(slab, self.axis, 0), self.communicator.rank
        halo = np.zeros((self.before + self.after, *planes.shape[1:]), slab.dtype)
        for reader, holder in self._rounds():
            places = self._shared(rank, holder)[0]
            halo[places] = self._swapped(planes[self._shared(reader, rank)[1]], reader, places.size, holder)
        first, last = np.split(np.moveaxis(halo, 0, self.axis), [self.before], axis=self.axis)
        return np.concatenate([first, slab, last], axis=self.axis)

    def folded(self, extended: np.ndarray) -> np.ndarray:
        """The adjoint of `extended`: each halo plane goes back to its holder, who adds it."""
        first, inside, last = np.split(extended, [self.before, extended.shape[self.axis] - self.after], axis=self.axis)
        halo, slab = np.moveaxis(np.concatenate([first, last], axis=self.axis), self.axis, 0), inside.copy()
        for reader, holder in self._rounds():
            own = self._shared(reader, self.communicator.rank)[1]
            sent = halo[self._shared(self.communicator.rank, holder)[0]]
            np.add.at(np.moveaxis(slab, self.axis, 0), own, self._swapped(sent, holder, own.size, reader))
        return slab
