"""Tables 2, 5 and 8 of F. Xue, "The operator splitting schemes revisited", as data: (𝒬, ℳ) for each 𝒜."""

from ..operators.functions.user import function
from ..operators.linalg.metrics import metric
from ..operators.linear.constructors import linear
from ..operators.monotone.block import BlockLike

f, g, h = (function(name).subdiff for name in "fgh")
A, B = linear("A"), linear("B")
M, O, G, T = (metric(name) for name in "MΩΓΘ")  # fmt: skip

Table = dict[str, tuple[BlockLike, BlockLike]]

# fmt: off
LAGRANGIAN: BlockLike = [[f, 0, A.H], [0, g, -1], [-A, 1, 0]]
LAG: Table = {
    "I":   ([[M, 0, -A.H], [0, O, 1], [-A, 1, G.inv]], 1),
    "II":  ([[M, 0, 0], [0, O, -1], [0, -1, G.inv]], 1),
    "III": ([[M, 0, 0], [0, O, 1], [0, 0, G.inv]], [[1, 0, 0], [0, 1, 0], [0, -G, 1]]),
    "IV":  ([[M, 0, -A.H], [0, O, 0], [0, 0, G.inv]], [[1, 0, 0], [0, 1, 0], [G @ A, 0, 1]]),
    "V":   ([[M + A.H @ G @ A, 0, 0], [0, O + G, 0], [A, -1, G.inv]], [[1, 0, 0], [0, 1, 0], [G @ A, -G, 1]]),
    "VI":  ([[M, 0, 0], [0, O + G, 0], [0, -1, G.inv]], [[1, 0, 0], [0, 1, 0], [0, -G, 1]]),
    "VII": ([[M, 0, -A.H], [0, O, 1], [A, -1, G.inv]], [[1, 0, -M.inv @ A.H], [0, 1, O.inv], [G @ A, -G, 1]]),
}

PRIMAL_DUAL: BlockLike = [[f, A.H], [-A, g.inv]]
PDS: Table = {
    "I":   ([[M, -A.H], [-A, G]], 1),
    "II":  ([[M, A.H], [A, G]], 1),
    "III": ([[M, 0], [A, G]], [[1 - M.inv @ A.H @ G.inv @ A, -M.inv @ A.H], [0, 1]]),
    "IV":  ([[M, -A.H], [0, G]], [[1, 0], [G.inv @ A, 1 - G.inv @ A @ M.inv @ A.H]]),
    "V":   ([[M, 0], [A, G]], [[1, 0], [G.inv @ A, 1]]),
    "VI":  ([[M, -A.H], [0, G]], [[1, -M.inv @ A.H], [0, 1]]),
    "VII": ([[M, -A.H], [A, G]], [[1, -M.inv @ A.H], [G.inv @ A, 1]]),
}

MIXED: BlockLike = [[f, 0, B.H, A.H], [0, g, 0, -1], [-B, 0, h.inv, 0], [-A, 1, 0, 0]]
MIX: Table = {
    "I":   ([[M, 0, -B.H, -A.H], [0, O, 0, 1], [-B, 0, G.inv, 0], [-A, 1, 0, T.inv]], 1),
    "II":  ([[M, 0, -B.H, -A.H], [0, O, 0, -1], [-B, 0, G.inv, 0], [-A, -1, 0, T.inv]], 1),
    "III": ([[M, 0, -B.H, 0], [0, O, 0, -1], [-B, 0, G.inv, 0], [0, -1, 0, T.inv]], 1),
    "IV":  ([[M, 0, -B.H, -A.H], [0, O, 0, 0], [0, 0, G.inv, 0], [0, 0, 0, T.inv]],
            [[1, 0, 0, 0], [0, 1, 0, 0], [G @ B, 0, 1, 0], [T @ A, 0, 0, 1]]),
    "V":   ([[M, 0, -B.H, -A.H], [0, O, 0, 1], [0, 0, G.inv, 0], [0, 0, 0, T.inv]],
            [[1, 0, 0, 0], [0, 1, 0, 0], [G @ B, 0, 1, 0], [T @ A, -T, 0, 1]]),
    "VI":  ([[M, 0, -B.H, 0], [0, O, 0, 0], [-B, 0, G.inv, 0], [0, -1, 0, T.inv]],
            [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, -T, 0, 1]]),
}
# fmt: on

# The order of each scheme's blocks, and its correction, in words.
DIFFERENCES = {
    "LAG-I": "x and a at once, then p from their extrapolation",
    "LAG-II": "x with the augmented term, then p, then a from its extrapolation",
    "LAG-III": "a, then x with the augmented term; p is corrected by the move of a",
    "LAG-IV": "x, then a with the augmented term; p is corrected by the move of x",
    "LAG-V": "x and a at once, both with the augmented term, then p",
    "LAG-VI": "x and then a, both with the augmented term, then p: ADMM with proximal terms",
    "LAG-VII": "x, a and p at once, then each is corrected",
    "PDS-I": "x, then p from its extrapolation",
    "PDS-II": "p, then x from its extrapolation",
    "PDS-III": "p, then x, which is corrected by back substitution",
    "PDS-IV": "x, then p, which is corrected by back substitution",
    "PDS-V": "p, then x; p is corrected by the move of x",
    "PDS-VI": "x, then p; x is corrected by the move of p",
    "PDS-VII": "x and p at once, then each is corrected",
    "MIX-I": "x and a at once, then b and p from their extrapolation",
    "MIX-II": "x, then b and p, then a, each from an extrapolation",
    "MIX-III": "x with the augmented term, then b and p, then a",
    "MIX-IV": "x, then b, and a with the augmented term; b and p are corrected by the move of x",
    "MIX-V": "x and a at once, then b and p, which are corrected by their moves",
    "MIX-VI": "x with the augmented term, then a and b; p is corrected by the move of a",
}

FAMILIES = {"LAG": (LAGRANGIAN, "x a p", LAG), "PDS": (PRIMAL_DUAL, "x p", PDS), "MIX": (MIXED, "x a b p", MIX)}
