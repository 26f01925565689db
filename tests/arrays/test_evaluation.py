"""The evaluator that arrays of other libraries run on."""

import weakref

import numpy as np

import opsplit as ops


def test_a_value_is_dropped_after_its_last_use():
    arguments, alive = [], []

    class Watched(ops.Huber):
        def proximal(self, v, step):
            alive.extend(argument() is not None for argument in arguments)
            arguments.append(weakref.ref(v))
            return super().proximal(v, step)

    scheme = ops.scheme("PDS-I", f=Watched(), g=Watched().conj, A=ops.Gradient((4, 5)), M=3.0, Gamma=3.0)
    arguments.clear()
    alive.clear()
    scheme.step((np.ones((4, 5)), np.ones((2, 4, 5))))
    assert alive == [False]
