"""Everything that a run needs in order to go on, and its file format."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..operators.core.arguments import shown
from ..operators.core.errors import InputError
from ..operators.core.node import Node
from ..operators.program.fingerprint import fingerprint
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..operators.spaces.virtual import ArrayLike
from . import state_file
from .state_file import Header


class State:
    """Where a run stopped. Give it to `solve(..., state=)` to resume, or to warm-start a similar problem.

    It reads as the tuple of the stored variables: c for a scheme, and v for a reduction.
    """

    def __init__(self, header: Header, values: dict[str, Array], source: Node | None = None) -> None:
        self._header, self._values, self._source = header, values, source

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the stored variables."""
        return tuple(self._header.get("order") or self._vectors)

    @property
    def _vectors(self) -> list[str]:
        return self._header["variables"]

    @property
    def _scalars(self) -> dict[str, float]:
        return self._header.get("scalars", {})

    @property
    def iteration(self) -> int:
        """The number of iterations since the problem was started, over all the runs that resumed it."""
        return int(self._header["iteration"])

    def __len__(self) -> int:
        return len(self.variables)

    def __getitem__(self, index: int) -> Any:
        if (name := self.variables[index]) in self._scalars:
            return self._scalars[name]
        stem = "variable" if "variable 0" in self._values else "state"
        return arrays.exported(arrays.duplicate(self._values[f"{stem} {self._vectors.index(name)}"]))

    def __iter__(self) -> Iterator[Any]:
        return (self[k] for k in range(len(self)))

    def __repr__(self) -> str:
        return f"State({', '.join(self.variables)}) after {self.iteration:,} iterations"

    @property
    def _units(self) -> int:
        """The checksum of the units that the run was in; 0 if they were the user's."""
        return self._header.get("units", 0)

    @property
    def _answer(self) -> Array:
        """x in the user's units, for a run that was in others."""
        if "answer 0" not in self._values:
            raise InputError("the state was saved in other units, and holds no x; start from x0= instead")
        return self._values["answer 0"]

    def _with_answer(self, units: int, answer: Array) -> None:
        self._header["units"], self._header["arrays"]["answer 0"] = units, list(answer.shape)
        self._values["answer 0"] = answer

    def _whole_header(self) -> Header:
        if self._source is not None:
            self._header, self._source = self._header | {"data": fingerprint(self._source)}, None
        return self._header

    def _is_for(self, source: Node) -> bool:
        return self._source is source or self._whole_header()["data"] == fingerprint(source)

    def __getstate__(self) -> dict[str, object]:
        return {"_header": self._whole_header(), "_values": self._values, "_source": None}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an `.npz` file, which appears whole or not at all. Under MPI each rank writes its own.

        A link is followed, and a file that is replaced keeps its permissions.
        """
        header = self._whole_header()
        values = {name: arrays.local(value) for name, value in self._values.items()}
        state_file.write(_path_of_rank(_as_path(path), *header["rank"]), header, values)

    @staticmethod
    def load(path: str | os.PathLike[str], like: ArrayLike | None = None) -> State:
        """Read a file that `save` wrote. Under MPI, `like` is any of the problem's distributed arrays."""
        rank = (0, 1) if like is None else arrays.rank_of(arrays.as_array(like))
        header, values = state_file.read(_path_of_rank(_as_path(path), *rank))
        return State(header, dict(values))


def _as_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"the path of a state is a string or a Path, not {shown(path)}")
    return Path(path)


def _path_of_rank(path: Path, rank: int, size: int) -> Path:
    return path if size == 1 else path.with_name(f"{path.stem}.{rank}-of-{size}{path.suffix}")
