"""A checksum of an expression, which does not depend on the identity of its objects."""

from __future__ import annotations

import zlib

import numpy as np

from ..core.node import Node, walk
from ..linear.expression import LinearMap
from ..maps.matrices import SparseMatrix
from ..spaces.data import Data


def _kind(node: Node) -> str:
    """The name that its class has in saved states."""
    return {"ConstantTerm": "Constant"}.get(type(node).__name__, type(node).__name__)


def fingerprint(source: Node) -> int:
    """A checksum of the data and the coefficients, which tells resuming from a warm start."""
    checksum = 0
    for node in walk(source):
        facts: list[object] = [_kind(node), getattr(node, "periodic", None), getattr(node, "axis", None)]
        if isinstance(node, Data):
            facts.append(node.checksum)
        elif isinstance(node, LinearMap):
            facts = [f"{complex(c):.11g}" for c in node.terms.values()]
        elif hasattr(node, "signature"):
            facts.append(f"{node.signature:.6g}")
        elif isinstance(node, SparseMatrix):
            values = node.values
            facts += [zlib.crc32(values.data.tobytes()), zlib.crc32(values.indices.astype(np.int64).tobytes())]
        checksum = zlib.crc32(repr(facts).encode(), checksum)
    return checksum
