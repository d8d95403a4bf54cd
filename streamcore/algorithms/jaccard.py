"""Each item's nearest pick, where items are sets and likeness is their Jaccard similarity."""

import numpy as np

from streamcore.compute.kernels import loop
from streamcore.items import hashing
from streamcore.items.columns import Array, Ragged, frozen, offsets_of, take
from streamcore.objectives.sparse.incidence import incidence, positions


def most_alike(column: Ragged, picks: Array) -> Array:
    """For each item, the place in `picks` of the one most like it. Equal items are compared only once."""
    running = np.zeros(len(column.values) + 1, np.uint64)
    np.cumsum(hashing.seeded(column.values, 0, hashing.CONTENT), out=running[1:])
    hashes = np.diff(running[column.offsets])
    distinct = np.unique(hashes)
    distinct_of = positions(hashes, distinct)
    examples = np.empty(len(distinct), np.int64)
    examples[distinct_of] = np.arange(len(distinct_of))
    rows = incidence(take(column, np.concatenate([picks, examples])), amounts=False)

    held = rows.columns[: rows.offsets[len(picks)]]
    holders = np.repeat(np.arange(len(picks)), np.diff(rows.offsets[: len(picks) + 1]))
    starts = offsets_of(np.bincount(held, minlength=len(rows.elements)))
    nearest = np.full(len(distinct), -1)
    # In reverse, so that where picks are equal the first of them is written last.
    nearest[distinct_of[picks][::-1]] = np.arange(len(picks))[::-1]
    holders = holders[np.argsort(held, kind="stable")]
    shared = np.zeros(len(picks), np.int64)
    _find_most_alike(rows.offsets, rows.columns, frozen(starts), frozen(holders), shared, nearest)
    found: Array = nearest[distinct_of]
    found[picks] = np.arange(len(picks))
    return found


@loop
def _find_most_alike(
    offsets: Array,
    columns: Array,
    starts: Array,
    holders: Array,
    shared: Array,
    nearest: Array,
) -> None:
    """The first rows are the picks. holders[starts[e]:starts[e + 1]] are the picks that hold element e."""
    picks = len(shared)
    for row in range(picks, picks + len(nearest)):
        if nearest[row - picks] >= 0:
            continue
        for element in columns[offsets[row] : offsets[row + 1]]:
            for pick in holders[starts[element] : starts[element + 1]]:
                shared[pick] += 1
        size = offsets[row + 1] - offsets[row]
        best = -1.0
        for pick in range(picks):
            alike = shared[pick] / max(1, size + offsets[pick + 1] - offsets[pick] - shared[pick])
            if alike > best:
                best = alike
                nearest[row - picks] = pick
            shared[pick] = 0
