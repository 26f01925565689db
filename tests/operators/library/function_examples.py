"""Instances of every function in the library, with the shape to try each on."""

import inspect

import numpy as np
import scipy.sparse as sp

import opsplit as ops
from opsplit.operators.library import exports as library

SHAPE = (4, 4)


def normal(shape, seed=0, is_complex=False):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal(shape)
    return x + 1j * rng.standard_normal(shape) if is_complex else x


# Lists follow the array library of the argument.
B, A = normal(SHAPE, 1).tolist(), normal((5, 16), 2).tolist()
POSITIVE = (0.1 + abs(normal(SHAPE, 3))).tolist()
COUNTS = np.maximum(np.round(2 * normal(SHAPE, 4)), 0).tolist()
GROUPS = [[0, 5, 7], [1], [2, 3, 15], [8, 9]]

GIVEN = {
    "AffineSet": [ops.AffineSet(A, [1, 2, 3, 4, 5]), ops.AffineSet(A + A), ops.AffineSet(B, [1, 0, 2, 1])],
    "Box": [ops.Box(-0.5, POSITIVE), ops.Box(0, np.inf)],
    "Distance": [ops.Distance(ops.Box(0, 1)), ops.Distance(ops.L2Ball(2))],
    "ElasticNet": [ops.ElasticNet(COUNTS, POSITIVE)],
    "GroupL2": [ops.GroupL2(GROUPS, [1, 2, 0.5, 0]), ops.GroupL2(np.arange(16).reshape(SHAPE) % 3)],
    "HalfSpace": [ops.HalfSpace(B, -0.5), ops.HalfSpace(1)],
    "Huber": [ops.Huber(POSITIVE)],
    "KullbackLeibler": [ops.KullbackLeibler(COUNTS), ops.KullbackLeibler(2)],
    "L1": [ops.L1(COUNTS)],
    "L1Ball": [ops.L1Ball(2, axis=0), ops.L1Ball(7), ops.L1Ball(0)],
    "L21": [ops.L21(axis=1, weights=[1, 0, 2, 0.5])],
    "L2Ball": [ops.L2Ball(1.5, axis=-1), ops.L2Ball(3), ops.L2Ball(0)],
    "LeastSquares": [ops.LeastSquares(normal((20, 16), 5).tolist(), 1)],
    "Linear": [ops.Linear(B)],
    "LinfBall": [ops.LinfBall(COUNTS)],
    "MoreauEnvelope": [ops.MoreauEnvelope(ops.L21(), 0.3), ops.MoreauEnvelope(ops.SquaredL2(B), 2)],
    "NuclearBall": [ops.NuclearBall(4)],
    "Pinball": [ops.Pinball(0.9)],
    "Point": [ops.Point(B)],
    "Poisson": [ops.Poisson(COUNTS), ops.Poisson(3)],
    "Quadratic": [ops.Quadratic((np.array(A).T @ A + np.eye(16)).tolist(), 1)],
    "SeparableSum": [
        ops.SeparableSum([ops.L21(), ops.L2Ball(), ops.Huber()], shapes=[(2, 3), 6, (2, 2)]),
        ops.SeparableSum([ops.L1(), ops.Box(0, 1)], indices=[slice(0, None, 2), [3, 1]], shape=SHAPE),
        ops.SeparableSum([ops.SquaredL2(1), 3 * ops.SquaredL2()], shapes=[(2, 3), 10]),
    ],
    "LogSumExp": [ops.LogSumExp(axis=1)],
    "PowerNorm": [ops.PowerNorm(1.5)],
    "SortedL1": [ops.SortedL1(np.linspace(2, 0, 16).tolist())],
    "SumLargest": [ops.SumLargest(3), ops.SumLargest(1.5, axis=0)],
    "Linf": [ops.Linf(axis=1)],
    "Max": [ops.Max(axis=0)],
    "SecondOrderCone": [ops.SecondOrderCone(axis=1)],
    "Simplex": [ops.Simplex(5), ops.Simplex(axis=1)],
    "SquaredDistance": [ops.SquaredDistance(ops.Box(0, 1)), ops.SquaredDistance(ops.L1Ball())],
    "SquaredL2": [ops.SquaredL2(B)],
    "TotalVariation1D": [ops.TotalVariation1D(axis=0)],
}
WEIGHTED = {
    "Exp": (),
    "Hinge": (),
    "Huber": (0.5,),
    "KullbackLeibler": (np.transpose(COUNTS).tolist(),),
    "LogBarrier": (),
    "Logistic": (),
    "NegativeEntropy": (),
    "Pinball": (0.2,),
    "Poisson": (np.transpose(COUNTS).tolist(),),
    "PowerNorm": (3,),
    "SquaredHinge": (),
    "SquaredL2": (B,),
}


def examples_of(name):
    kind = getattr(library, name)
    needs_arguments = any(p.default is p.empty for p in inspect.signature(kind).parameters.values())
    return GIVEN.get(name, []) + ([] if needs_arguments else [kind()])


EXAMPLES = {f"{name}-{k}": f for name in library.__all__ for k, f in enumerate(examples_of(name))}
EXAMPLES |= {f"{name}-weighted": getattr(library, name)(*given, weights=COUNTS) for name, given in WEIGHTED.items()}
EXAMPLES |= {f"{name}-positive": getattr(library, name)(weights=POSITIVE) for name in ("SquaredL2", "Huber", "Exp")}


def point_for(f, seed=0, is_complex=False):
    return normal(f.shape or f._sample_shape, seed, is_complex)


def large_sparse_equations():
    matrix = sp.eye_array(1200, 2000) + 0.5 * sp.eye_array(1200, 2000, k=1)
    return matrix.tocsr(), normal(1200)
