"""A pass as a list of NumPy calls, made strip by strip so that its temporaries stay in cache."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .domain import Instruction
from .graph import STENCILS, Varying
from .nodes import Node
from .scalars import Numbers
from .schedule import Pass, Pool

_STRIP = 16384


def _where(condition: np.ndarray, chosen: np.ndarray, otherwise: np.ndarray, out: np.ndarray) -> None:
    np.copyto(out, np.where(condition, chosen, otherwise))


def _add_dot(first: np.ndarray, second: np.ndarray, totals: np.ndarray, index: int) -> None:
    totals[index] += np.vdot(first, second).real


_SPECIAL: dict[str, Callable[..., Any]] = {
    "where": _where,
    "real": lambda x, out: np.copyto(out, x.real),
    "imag": lambda x, out: np.copyto(out, x.imag),
    "maximum": lambda x, y, out: np.maximum(x, y, out=out),
    "minimum": lambda x, y, out: np.minimum(x, y, out=out),
}


def instructions(sweep: Pass, buffers: dict[Node, np.ndarray], numbers: Numbers, scratch: Pool) -> list[Instruction]:
    size = math.prod(sweep.shape)
    # A stencil's edges are mended slab by slab, so its strips hold whole slabs.
    slab = math.prod(sweep.shape[1:]) if any(node.kind in STENCILS for node in sweep.nodes) else 1
    length = min(size, slab * max(1, _STRIP // slab))
    plan = _Strips(sweep, buffers, numbers, scratch, length)
    return [call for start in range(0, size, length) for call in plan.calls(start, min(size, start + length))]


class _Strips:
    def __init__(
        self, sweep: Pass, buffers: dict[Node, np.ndarray], numbers: Numbers, scratch: Pool, length: int
    ) -> None:
        self.sweep, self.numbers = sweep, numbers
        inside = set(sweep.nodes)
        used = [*sweep.nodes, *(a for node in sweep.nodes for a in node.arguments)]
        self.flat = {node: buffers[node].reshape(-1) for node in used if node in buffers}
        last_read = {a: k for k, node in enumerate(sweep.nodes) for a in node.arguments}
        inputs = [(self.flat[a], k) for a, k in last_read.items() if a not in inside and a in self.flat]
        take, give_back = scratch.lender()
        self.held: dict[Node, np.ndarray] = {}
        self.spare: dict[Node, tuple[np.ndarray, np.ndarray]] = {}
        for k, node in enumerate(sweep.nodes):
            stored = self.flat.get(node)
            # A result waits in scratch if the value that it overwrites is still to be read.
            waits = stored is not None and any(at > k and np.may_share_memory(stored, old) for old, at in inputs)
            if node.kind != "dot" and (stored is None or waits):
                self.held[node] = take((length,), node.dtype)
            if node.kind == "sum":
                self.spare[node] = (take((length,), node.dtype), take((length,), node.dtype))
                for buffer in self.spare[node][::-1]:
                    give_back(buffer)
            for argument in dict.fromkeys(node.arguments):
                if last_read[argument] == k and argument in self.held and argument not in self.flat:
                    give_back(self.held[argument])

    def calls(self, start: int, stop: int) -> list[Instruction]:
        count = stop - start
        values = {node: flat[start:stop] for node, flat in self.flat.items()}
        values |= {node: buffer[:count] for node, buffer in self.held.items()}
        calls: list[Instruction] = []
        for node in self.sweep.nodes:
            operands = [self.numbers.cell(a.detail) if a.kind == "number" else values[a] for a in node.arguments]
            if node.kind == "dot":
                calls.append((_add_dot, (*operands, self.numbers.totals, self.numbers.dots[node])))
            elif node.kind == "sum":
                calls += self._sum(node, operands, values[node], *(buffer[:count] for buffer in self.spare[node]))
            elif node.kind in STENCILS:
                calls += _stencil(node, self.sweep, self.flat[node.arguments[0]], values[node], start)
            else:
                calls.append((_SPECIAL.get(node.kind) or getattr(np, node.kind), (*operands, values[node])))
        waiting = (node for node in self.held if node in self.flat)
        return calls + [(np.copyto, (self.flat[node][start:stop], values[node])) for node in waiting]

    def _sum(
        self, node: Node, operands: list[Any], out: np.ndarray, partial: np.ndarray, term: np.ndarray
    ) -> list[Instruction]:
        """Only the last call writes to `out`, which may be one of the operands."""
        calls: list[Instruction] = []
        total, last = operands[0], len(operands) - 1
        if node.detail[0] != 1 or not last:
            total = partial if last else out
            calls.append((np.multiply, (operands[0], self.numbers.cell(node.detail[0]), total)))
        for k in range(1, last + 1):
            coefficient, operand = node.detail[k], operands[k]
            if isinstance(coefficient, Varying) or coefficient not in (1, -1):
                calls.append((np.multiply, (operand, self.numbers.cell(coefficient), term)))
                operand = term
            calls.append(
                (np.subtract if coefficient == -1 else np.add, (total, operand, total := out if k == last else partial))
            )
        return calls


def _stencil(node: Node, sweep: Pass, flat: np.ndarray, out: np.ndarray, start: int) -> list[Instruction]:
    """One subtraction of shifted flat arrays, which is right but for the edges, and then the edges."""
    (axis, periodic), shape, stop = node.detail, sweep.shape, start + out.size
    stride, slab = math.prod(shape[axis + 1 :]), math.prod(shape[1:])
    forward = node.kind == "difference"
    low, high, shift = (
        (start, min(stop, flat.size - stride), stride) if forward else (max(start, stride), stop, -stride)
    )
    calls: list[Instruction] = []
    if low < high:
        calls.append((np.subtract, (flat[low + shift : high + shift], flat[low:high], out[low - start : high - start])))
    source = flat.reshape(shape) if axis == 0 else flat[start:stop].reshape(-1, *shape[1:])
    target = out.reshape(-1, *shape[1:])

    def face(array: np.ndarray, index: int) -> np.ndarray:
        return array.swapaxes(0, axis)[index, ...]

    has_first, has_last = axis > 0 or start < slab, axis > 0 or stop == flat.size
    if (halo := sweep.halos.get(node)) is not None:
        beyond, is_closed = face(halo.plane[start // slab : stop // slab] if axis else halo.plane, 0), halo.is_closed
    else:
        beyond, is_closed = face(source, 0 if forward else -1) if periodic else np.zeros((), flat.dtype), not periodic
    if forward and has_last:
        onward = (np.subtract, (beyond, face(source, -1), face(target, -1)))
        calls.append((face(target, -1).fill, (0,)) if is_closed else onward)
    if not forward and has_first:
        calls.append((np.subtract, (beyond, face(source, 0), face(target, 0))))
    if not forward and has_last and is_closed:
        calls.append((np.positive, (face(source, -2) if shape[axis] > 1 else beyond, face(target, -1))))
    return calls
