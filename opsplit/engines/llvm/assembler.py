"""Writing the text of LLVM's intermediate representation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass
class Carried:
    """A value that the turns of a loop hand on."""

    type: str
    value: str


class Assembler:
    """The body of one function."""

    def __init__(self) -> None:
        self.lines, self.declarations, self._block = ["entry:"], set[str](), "entry"

    def value(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def do(self, instruction: str) -> None:
        self.lines.append(instruction)

    def call(self, function: str, type_: str, *arguments: str) -> str:
        """A call of a function whose arguments have the type of its result."""
        self.declarations.add(f"declare {type_} @{function}({', '.join([type_] * len(arguments))}) nounwind")
        return self.value(f"call {type_} @{function}({', '.join(f'{type_} {each}' for each in arguments)})")

    def entry(self, table: str, index: int, type_: str = "i64") -> str:
        """An entry of a table of 64-bit integers, as an integer or as an address."""
        value = self.value(f"load i64, ptr {self.value(f'getelementptr i64, ptr {table}, i64 {index}')}")
        return value if type_ == "i64" else self.value(f"inttoptr i64 {value} to ptr")

    def _begin(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self._block = label

    @contextmanager
    def loop(self, start: str, stop: str, step: int, carried: Sequence[Carried]) -> Iterator[str]:
        """The index of a loop over `range(start, stop, step)`."""
        name, before = f"loop{len(self.lines)}", self._block
        self.do(f"br label %{name}")
        self._begin(name)
        index = self.value(f"phi i64 [{start}, %{before}], [%{name}.next, %{name}.turn]")
        for k, each in enumerate(carried):
            each.value = self.value(f"phi {each.type} [{each.value}, %{before}], [%{name}.{k}, %{name}.turn]")
        final = [each.value for each in carried]
        self.do(f"br i1 {self.value(f'icmp slt i64 {index}, {stop}')}, label %{name}.body, label %{name}.end")
        self._begin(f"{name}.body")
        yield index
        self.do(f"br label %{name}.turn")
        self._begin(f"{name}.turn")
        for k, each in enumerate(carried):
            self.do(f"%{name}.{k} = bitcast {each.type} {each.value} to {each.type}")
            each.value = final[k]
        self.do(f"%{name}.next = add nsw i64 {index}, {step}")
        self.do(f"br label %{name}")
        self._begin(f"{name}.end")
