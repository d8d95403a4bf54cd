"""`spread` and `likeness` with so many picks that an item is compared only with those around it."""

import numpy as np
import pytest

from benchmarks.data import mixture
from streamcore import select
from streamcore.objectives import targeted


def plain_farthest_first(rows, count, had=()):
    rows = rows.astype(float)
    squares = np.full(len(rows), np.inf)
    for row in had:
        squares = np.minimum(squares, np.square(rows - row).sum(axis=1))
    picks = []
    for _ in range(count):
        picks.append(int(squares.argmax()))
        squares = np.minimum(squares, np.square(rows - rows[picks[-1]]).sum(axis=1))
        squares[picks[-1]] = -1
    return picks, np.sqrt(max(0, squares.max()))


@pytest.mark.parametrize(
    ("count", "offset", "starts"), [(4000, 0, False), (4000, 1e6, True), (1200, 0, False)]
)
def test_spread_gives_the_plain_methods_picks_and_radius(count, offset, starts):
    """With 1,200 rows, copies must make up the number."""
    rows = mixture(count, 12) + np.float64(offset) if offset else mixture(count, 12)
    rows[::7] = rows[3]
    had = rows[:20] + 0.5 if starts else None
    result = select(rows, 1100, objective="spread", initial=had)
    picks, radius = plain_farthest_first(rows, 1100, () if had is None else had)
    assert result.ids == picks
    assert result.radius == pytest.approx(radius, rel=1e-5)
    assert result.guarantee["factor"] == 2


def test_likeness_keeps_out_near_copies_when_it_looks_only_around_each_item(monkeypatch):
    # The examples are not among the rows, since the reach of near-copies shrinks to nothing at an example.
    examples, distinct = np.split(mixture(1510, 24), [10])
    rows = np.repeat(distinct, 3, axis=0) + 1e-3 * np.random.default_rng(0).standard_normal(
        (4500, 24), np.float32
    )
    tried_all = select(rows, 600, like=examples)
    monkeypatch.setattr(targeted, "_MOST_TRIED", 100)
    result = select(rows, 600, like=examples)
    assert len({pick // 3 for pick in result.ids}) == 600
    assert result.value == pytest.approx(tried_all.value, rel=1e-3)
