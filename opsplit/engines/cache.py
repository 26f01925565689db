"""What is remembered from one run to the next."""

from __future__ import annotations

import os
import threading
from collections import OrderedDict
from collections.abc import Hashable
from typing import Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)
Entry = TypeVar("Entry")


def fork_safe_lock() -> threading.Lock:
    """A lock that a fork waits for, so that a child never finds it held by a thread that it does not have."""
    lock = threading.Lock()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)
    return lock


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
