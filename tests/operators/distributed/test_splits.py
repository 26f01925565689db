"""The index arithmetic of distributed arrays, against a table of who holds each entry."""

import numpy as np
import pytest

from opsplit.operators.distributed.splits import Firmness, Span, Split, overlaps

RANKS = 3


def random_split(generator, size):
    runs = []
    while size:
        length = int(generator.integers(1, size + 1))
        repeat = int(generator.integers(1, size // length + 1))
        counts = tuple(generator.multinomial(length, [1 / RANKS] * RANKS).tolist())
        runs.append(Span(repeat, length, counts if generator.random() < 0.8 else ()))
        size -= repeat * length
    holders = np.concatenate(
        [np.tile(np.repeat(range(RANKS), run.counts) if run.counts else [-1] * run.size, run.repeat) for run in runs]
    )
    return Split.of(runs, Firmness.GIVEN), [np.flatnonzero((holders == r) | (holders < 0)) for r in range(RANKS)]


def held(split, rank):
    return [k for segment in split.segments(rank) for k in range(segment.start, segment.start + segment.length)]


@pytest.mark.parametrize("seed", range(20))
def test_segments_slices_and_overlaps(seed):
    generator = np.random.default_rng(seed)
    (first, mine), (second, theirs) = random_split(generator, 40), random_split(generator, 40)
    start, stop = sorted(generator.integers(41, size=2).tolist())
    for rank in range(RANKS):
        assert held(first, rank) == mine[rank].tolist() and first.count(rank) == mine[rank].size
        assert held(first.sliced(start, stop), rank) == [k - start for k in mine[rank] if start <= k < stop]
        pairs = overlaps(first.segments(rank), second.segments(0))
        shared = np.intersect1d(mine[rank], theirs[0]).tolist()
        assert [k for here, _ in pairs for k in mine[rank][here]] == shared
        assert [k for _, there in pairs for k in theirs[0][there]] == shared


def test_slabs_survive_flattening():
    split = Split.along((2, 7, 5), 1, [4, 0, 3], Firmness.GIVEN)
    assert split.slabs((2, 7, 5)) == (1, (4, 0, 3)) and split.slabs((2, 35)) == (1, (20, 0, 15))
    assert split.slabs((70,)) is None and split.local_shape((70,), 2) == (30,)
