import numpy as np
import pytest


@pytest.fixture
def draw():
    """Seeded Gaussian arrays of any floating dtype."""
    generator = np.random.default_rng(0)

    def draw(shape, dtype=float):
        values = generator.standard_normal(shape)
        return (values + 1j * generator.standard_normal(shape) if np.dtype(dtype).kind == "c" else values).astype(dtype)

    return draw
