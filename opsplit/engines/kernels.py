"""A pass as the source of one loop. It holds no size, number or name of the user's, so it caches well."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from .graph import STENCILS
from .nodes import Node
from .schedule import Pass
from .threads import CLOSING, OPENING

_PARAMETERS = "first_row, last_row, helpers, signals, sizes, reals, complexes, totals"
_FORMULAS = {
    "positive": "{0}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "abs": "abs({0})",
    "real": "{0}.real",
    "imag": "{0}.imag",
    "conj": "{0}.conjugate()",
    "maximum": "{0} if ({0} > {1}) | ({0} != {0}) else {1}",
    "minimum": "{0} if ({0} < {1}) | ({0} != {0}) else {1}",
    "where": "{1} if {0} else {2}",
    "less": "{0} < {1}",
    "less_equal": "{0} <= {1}",
    "greater": "{0} > {1}",
    "greater_equal": "{0} >= {1}",
    "equal": "{0} == {1}",
    "not_equal": "{0} != {1}",
    "logical_and": "{0} & {1}",
    "logical_or": "{0} | {1}",
    "logical_not": "not {0}",
}


@dataclass
class Kernel:
    """Source of a function of `_PARAMETERS` and then the arrays, and what to pass it.

    `sizes` is the length of a row, the number of entries, and the shape. Indices are unsigned,
    which spares the test for a negative index that would stop the loop from being vectorised.
    """

    source: str = ""
    arrays: list[Any] = field(default_factory=list)
    reals: list[Any] = field(default_factory=list)
    complexes: list[Any] = field(default_factory=list)
    dots: list[Node] = field(default_factory=list)


class _Writer:
    def __init__(self, sweep: Pass, buffers: dict[Node, Any]) -> None:
        self.sweep, self.buffers, self.kernel = sweep, buffers, Kernel()
        self.last_axis = len(sweep.shape) - 1
        self.split_axis = next((node.detail[0] for node in sweep.halos), None)
        self._arrays: dict[Any, str] = {}
        self._numbers: dict[Any, str] = {}
        self._preamble: list[str] = []

    def array(self, buffer: Any) -> str:
        # One name for each buffer shows the compiler that an update in place is safe.
        key = buffer.__array_interface__["data"][0]
        if key not in self._arrays:
            self._arrays[key] = f"a{len(self._arrays)}"
            self.kernel.arrays.append(buffer)
        return self._arrays[key]

    def number(self, value: Any, use: Any) -> str:
        """A name for each use of a number, so that the source is the same when two happen to be equal."""
        if use not in self._numbers:
            kind, values = (
                ("complexes", self.kernel.complexes) if isinstance(value, complex) else ("reals", self.kernel.reals)
            )
            self._numbers[use] = f"c{len(self._numbers)}"
            self._preamble.append(f"{self._numbers[use]} = {kind}[{len(values)}]")
            values.append(value)
        return self._numbers[use]

    def stencil(self, node: Node, on_edge: bool) -> str:
        (axis, periodic), x = node.detail, self.array(self.buffers[node.arguments[0]])
        forward, zero = node.kind == "difference", self.number(0.0, "zero")
        if axis == self.last_axis and not on_edge:
            return f"{x}[i {'+' if forward else '-'} ONE] - {x}[i]"
        other = f"{x}[i + {'up' if forward else 'down'}{axis}]"
        halo, at_end = self.sweep.halos.get(node), f"last{axis}"
        if halo is not None:
            other = f"({self.array(halo.plane)}[i + across] if {'last' if forward else 'first'}{axis} else {other})"
            # A number says where the grid ends, so that all ranks have one source.
            at_end = f"(last{axis} & ({self.number(float(halo.is_closed), (node, 'closed'))} != {zero}))"
        elif not (periodic or forward):
            other = f"({zero} if first{axis} else {other})"
        if periodic:
            return f"{other} - {x}[i]"
        if forward:
            return f"{zero} if {at_end} else {other} - {x}[i]"
        return f"{other} - ({zero} if {at_end} else {x}[i])"

    def body(self, on_edge: bool) -> list[str]:
        names: dict[Node, str] = {}
        lines, stores, dots = [], [], 0
        for k, node in enumerate(self.sweep.nodes):
            for argument in () if node.kind in STENCILS else node.arguments:
                if argument not in names and argument.kind != "number":
                    names[argument] = f"x{len(names)}"
                    lines.append(f"{names[argument]} = {self.array(self.buffers[argument])}[i]")
            operands = [
                self.number(a.detail, (k, j)) if a.kind == "number" else names.get(a)
                for j, a in enumerate(node.arguments)
            ]
            if node.kind == "dot":
                parts = (".real", ".imag") if all(a.dtype.kind == "c" for a in node.arguments) else (".real",)
                product = " + ".join(f"np.float64({operands[0]}{part}) * {operands[1]}{part}" for part in parts)
                lines.append(f"s{dots} = plus(s{dots}, {product})")
                dots += 1
                continue
            if node.kind == "sum":
                value = " + ".join(
                    f"{self.number(c, (k, j, 0))} * {x}"
                    for j, (c, x) in enumerate(zip(node.detail, operands, strict=True))
                )
            elif node.kind in STENCILS:
                value = self.stencil(node, on_edge)
            elif node.kind == "divide" and node.dtype.kind == "c":
                value = f"np.divide({operands[0]}, {operands[1]})"  # the operator would raise on a zero
            else:
                value = _FORMULAS.get(node.kind, f"np.{node.kind}({{0}})").format(*operands)
            names[node] = f"x{len(names)}"
            lines.append(f"{names[node]} = {value}")
            if node in self.buffers:
                stores.append(f"{self.array(self.buffers[node])}[i] = {names[node]}")
        return lines + stores

    def neighbours(self, axis: int, index: str) -> list[str]:
        """The steps to the next and the previous entry along an axis, which wrap round at its ends."""
        stride = " * ".join(f"sizes[{k + 2}]" for k in range(axis + 1, self.last_axis + 1)) or "ONE"
        lines = [
            f"stride, span = {stride}, sizes[{axis + 2}] - ONE",
            f"at = {index}",
            f"first{axis}, last{axis} = at == ZERO, at == span",
            f"up{axis} = ZERO - span * stride if last{axis} else stride",
            f"down{axis} = span * stride if first{axis} else ZERO - stride",
        ]
        if axis == self.split_axis:
            # The step from an entry to its place in a halo.
            entry = "i" if axis == self.last_axis else "low"
            lines.append(f"across = {entry} // (stride * (span + ONE)) * stride + {entry} % stride - {entry}")
        return lines

    def written(self) -> Kernel:
        kernel = self.kernel
        kernel.dots = [node for node in self.sweep.nodes if node.kind == "dot"]
        axes = sorted({node.detail[0] for node in self.sweep.nodes if node.kind in STENCILS})
        row = ["low = np.uint64(row) * sizes[0]", "high = min(low + sizes[0], sizes[1])"]
        for axis in axes:
            if axis != self.last_axis:
                row += self.neighbours(axis, "low // stride % (span + ONE)")
        if self.last_axis in axes:
            row += ["for i in range(low + ONE, high - ONE):", *_indented(self.body(False))]
            edge = [*self.neighbours(self.last_axis, "i - low"), *self.body(True)]
            if self.last_axis == self.split_axis:
                edge += ["if span == ZERO:", "    break"]  # a rank may hold one entry of each row
            row += ["for i in (low, high - ONE):", *_indented(edge)]
        else:
            row += ["for i in range(low, high):", *_indented(self.body(False))]
        sums = range(len(kernel.dots))
        lines = [
            *OPENING,
            *self._preamble,
            *(f"s{k} = 0.0" for k in sums),
            "for row in range(first_row, last_row):",
            *_indented(row),
        ]
        lines += [f"totals[{k}] = s{k}" for k in sums] + CLOSING
        header = f"def kernel({_PARAMETERS}, {', '.join(self._arrays.values())}):"
        kernel.source = "\n".join([header, *_indented(lines), ""])
        return kernel


def _indented(lines: list[str]) -> list[str]:
    return ["    " + line for line in lines]


def kernel_of(sweep: Pass, buffers: dict[Node, Any]) -> Kernel:
    return _Writer(sweep, buffers).written()
