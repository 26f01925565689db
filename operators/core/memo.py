"""Remembering results, in objects that threads share."""

from __future__ import annotations

import itertools
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

from .threads import fork_safe_lock

T = TypeVar("T")

# It guards the bookkeeping alone, so two threads may compute one result. Forgetting can run a finaliser.
_lock = fork_safe_lock()
_serials = itertools.count()


class Memo(dict[Hashable, Any]):
    """Results that live as long as their owner, and are never pickled.

    Nothing in it may refer to the owner: that cycle would hold the owner's arrays until the collector ran.
    """

    def __init__(self) -> None:
        self.serial = next(_serials)

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        return self[key] if key in self else self.setdefault(key, compute())

    def recent(self, kind: Hashable, key: Hashable, compute: Callable[[], T], limit: int) -> T:
        """`compute()`, unless `key` is among the `limit` of its kind that were last asked for."""
        with _lock:
            store = self.get(kind) or self.setdefault(kind, OrderedDict())
            if key in store:
                store.move_to_end(key)
                return store[key]
        result = compute()
        with _lock:
            result = store.setdefault(key, result)
            if len(store) > limit:
                store.popitem(last=False)
        return result

    def __reduce__(self) -> tuple[type[Memo], tuple[()]]:
        return Memo, ()


class lazy(Generic[T]):
    """`functools.cached_property` without the lock that all instances share in Python 3.11, which is slow."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute, self._name, self.__doc__ = compute, compute.__name__, compute.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]  # only `help` and the like ask the class
        result = instance.__dict__[self._name] = self._compute(instance)
        return result


class lazy_unless_lean(lazy[T]):
    """`lazy`, but an owner that `is_lean` computes it each time, since it would take more memory than time."""

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        return (
            self._compute(instance) if instance is not None and instance.is_lean else super().__get__(instance, owner)
        )
