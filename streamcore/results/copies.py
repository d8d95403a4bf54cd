"""Whether so many items are copies that they sway the picks. An item that occurs twice counts twice."""

from collections.abc import Iterator

import numpy as np

from streamcore.errors import phrase
from streamcore.items.columns import Array

_SWAYING_SHARE, _FEWEST_REPEATED = 0.02, 10
_ROUNDING = 1e-4
"""A model may give one text vectors that differ by this share of a column's spread."""
_FEWEST_MODEL_COLUMNS, _MOST_COLUMNS = 32, 64


def notice_of_copies(sample: Array, items: int) -> Iterator[str]:
    """`sample` is a random one of the vectors of so many items."""
    repeats, repeated = _count_repeats(sample)
    if repeats < _FEWEST_REPEATED:
        return
    # A sample holds both of a pair far more rarely than it holds one.
    share = max(repeats / len(sample), repeated * items / len(sample) ** 2)
    if share >= _SWAYING_SHARE:
        among = "the" if len(sample) >= items else "a sample of"
        yield phrase(
            "{:,} of {} {:,} items are copies of others, and a repeated item is far likelier to be picked. "
            "To drop copies first, pass {clean:True}.",
            repeats,
            among,
            len(sample),
        )


def _count_repeats(vectors: Array) -> tuple[int, int]:
    """How many rows repeat an earlier one, and how many different rows are repeated."""
    # Short vectors are no model's, and often lie close by chance.
    rounding = _ROUNDING if vectors.shape[1] >= _FEWEST_MODEL_COLUMNS else 0
    tolerances = rounding * vectors[:: len(vectors) // 256 + 1].std(axis=0, dtype=float)
    some = slice(None, None, vectors.shape[1] // _MOST_COLUMNS + 1)
    few = vectors[:, some].astype(float)
    # Along any line, equal rows are neighbours.
    order = np.argsort((few * np.random.default_rng(0).random(few.shape[1])).sum(axis=1))
    is_same = (np.abs(np.diff(few[order], axis=0)) <= tolerances[some]).all(axis=1)
    for rows in np.array_split(np.flatnonzero(is_same), 1 + is_same.sum() // 256):
        differences = vectors[order[rows]].astype(float) - vectors[order[rows + 1]]
        is_same[rows] = (np.abs(differences) <= tolerances).all(axis=1)
    return int(is_same.sum()), int(np.count_nonzero(np.diff(is_same.astype(np.int8), prepend=0) == 1))
