"""What is remembered from one run to the next."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Hashable
from typing import Generic, TypeVar

from ..operators.core.threads import fork_safe_lock

Key = TypeVar("Key", bound=Hashable)
Entry = TypeVar("Entry")


class Cache(Generic[Key, Entry]):
    """The entries that were used last, for any thread."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self._lock = capacity, fork_safe_lock()
        self._entries: OrderedDict[Key, Entry] = OrderedDict()

    def __len__(self) -> int:
        return len(self._entries)

    def get(self, key: Key) -> Entry | None:
        with self._lock:
            if (entry := self._entries.get(key)) is not None:
                self._entries.move_to_end(key)
            return entry

    def put(self, key: Key, entry: Entry) -> Entry:
        with self._lock:
            self._entries[key] = entry
            dropped = self._entries.popitem(last=False) if len(self._entries) > self._capacity else None
        del dropped  # outside the lock, since freeing machine code takes LLVM's
        return entry
