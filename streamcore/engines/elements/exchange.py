"""The sweeps of `algorithms/exchange.py`, over rows that are on disk."""

import numpy as np

from streamcore.algorithms.exchange import (
    NOBODY,
    OTHERS,
    SWEEPS,
    WORTH_ANOTHER,
    WeakPicks,
    measure_losses,
    note_holders,
    sweep,
)
from streamcore.engines.elements.rounds import WORKSPACE
from streamcore.engines.elements.rows import Picked, StoredRows, entries
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, frozen
from streamcore.results.answer import Progress


def exchange(stored: StoredRows, picked: Picked, chosen: Array, value: float, progress: Progress) -> float:
    """Improve the picks under the mask `chosen`, in place, and return what that adds to their `value`."""
    added = 0.0
    for number in range(SWEEPS):
        progress("trying swaps", number, SWEEPS)
        keys, weak = _weakest(stored, picked, chosen)
        was, rise = chosen.copy(), 0.0
        for rows in stored.rows.batches():
            outside = np.flatnonzero(~was[rows.keys])
            taken, rises = np.zeros(len(rows), bool), np.zeros(len(rows))
            oracle, limits = picked.oracle(rows), picked.limits(rows)
            sweep(oracle, *entries(rows), limits, frozen(outside), weak, picked.room, taken, rises)
            chosen[rows.keys[taken]] = True
            # One by one, so that the sum does not depend on where the runs end.
            rise = float(np.cumsum(np.append(rise, rises[taken]))[-1])
        chosen[keys[weak.worths == np.inf]] = False
        picked.money, added = float(weak.money[0]), added + rise
        del weak
        if rise <= WORTH_ANOTHER * value:
            break
    return added


def _weakest(stored: StoredRows, picked: Picked, chosen: Array) -> tuple[Array, WeakPicks]:
    """As many as fit in the memory, with their positions in the stream."""
    count = np.count_nonzero(chosen)
    losses, sizes, done = np.zeros(count), np.empty(count, np.int64), 0
    holder = np.full(len(stored.elements), NOBODY, np.int32)
    for batch in stored.rows.batches():
        rows = batch[chosen[batch.keys]]
        span = slice(done, done := done + len(rows))
        every_row = frozen(np.arange(len(rows)))
        measure_losses(picked.oracle(rows), every_row, losses[span])
        note_holders(*entries(rows), every_row, span.start, holder)
        sizes[span] = rows.sizes() + WORKSPACE
    order = np.argsort(losses, kind="stable")
    weak = np.sort(order[: 1 + np.searchsorted(np.cumsum(sizes[order]), 0.8 * stored.rows.room)])
    wanted = np.zeros(len(chosen), bool)
    wanted[np.flatnonzero(chosen)[weak]] = True
    rows = Batch.concat([batch[wanted[batch.keys]] for batch in stored.rows.batches()])
    # The two extra places keep the negative numbers negative.
    places = np.full(count + 2, OTHERS, np.int32)
    places[weak] = np.arange(len(weak))
    holder, losses = places[holder], losses[weak]
    return rows.keys, WeakPicks(
        picked.oracle(rows),
        picked.limits(rows),
        losses,
        np.argsort(losses, kind="stable"),
        holder,
        np.bincount(holder[holder >= 0], minlength=len(weak)),
        np.zeros(len(weak), np.int64),
        np.zeros(1, np.int64),
        np.array([picked.money]),
    )
