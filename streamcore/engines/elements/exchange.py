"""Swaps for very many picks: every other row in turn may take the place of one of the weakest picks.

Polish weighs a row against every pick, which is too slow here. A row is weighed only against the weakest
pick, and against those that alone hold one of its elements.
"""

from typing import NamedTuple

import numpy as np

from streamcore.algorithms.problem import Limits
from streamcore.compute.kernels import loop
from streamcore.engines.elements.rounds import WORKSPACE
from streamcore.engines.elements.rows import Picked, StoredRows, entries
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, frozen
from streamcore.objectives.oracles import Oracle, algorithm, losses_by_trial, subroutine
from streamcore.results.answer import Progress

_SWEEPS, _WORTH_ANOTHER = 4, 2e-4
"""There are at most so many sweeps, while each adds this share of the value."""
_NOBODY, _OTHERS = -1, -2


class WeakPicks(NamedTuple):
    """The picks that may be swapped out in one sweep."""

    oracle: Oracle
    limits: Limits
    worths: Array
    """What the value would lose without each, as last measured. Infinite once it is swapped out."""
    order: Array
    """By their worths at the start."""
    holder: Array
    """For each element, the weak pick that alone held it at the start, or else a negative number."""
    alone: Array
    """How many such elements each has."""
    shared: Array
    """Zeros, in which to count those that a row has too."""
    cursor: Array
    """One number: how many of the `order` have had their turn."""
    money: Array
    """One number: what is left of the budget."""


def exchange(stored: StoredRows, picked: Picked, chosen: Array, value: float, progress: Progress) -> float:
    """Improve the picks under the mask `chosen`, in place, and return what that adds to their `value`."""
    added = 0.0
    for sweep in range(_SWEEPS):
        progress("trying swaps", sweep, _SWEEPS)
        keys, weak = _weakest(stored, picked, chosen)
        was, rise = chosen.copy(), 0.0
        for rows in stored.rows.batches():
            outside = np.flatnonzero(~was[rows.keys])
            taken, rises = np.zeros(len(rows), bool), np.zeros(len(rows))
            oracle, limits = picked.oracle(rows), picked.limits(rows)
            _sweep(oracle, *entries(rows), limits, frozen(outside), weak, picked.room, taken, rises)
            chosen[rows.keys[taken]] = True
            # One by one, so that the sum does not depend on where the runs end.
            rise = float(np.cumsum(np.append(rise, rises[taken]))[-1])
        chosen[keys[weak.worths == np.inf]] = False
        picked.money, added = float(weak.money[0]), added + rise
        del weak
        if rise <= _WORTH_ANOTHER * value:
            break
    return added


def _weakest(stored: StoredRows, picked: Picked, chosen: Array) -> tuple[Array, WeakPicks]:
    """As many as fit in the memory, with their positions in the stream."""
    count = np.count_nonzero(chosen)
    losses, sizes, done = np.zeros(count), np.empty(count, np.int64), 0
    holder = np.full(len(stored.elements), _NOBODY, np.int32)
    for batch in stored.rows.batches():
        rows = batch[chosen[batch.keys]]
        span = slice(done, done := done + len(rows))
        _losses(picked.oracle(rows), frozen(np.arange(len(rows))), losses[span])
        _note_holders(*entries(rows), span.start, holder)
        sizes[span] = rows.sizes() + WORKSPACE
    order = np.argsort(losses, kind="stable")
    weak = np.sort(order[: 1 + np.searchsorted(np.cumsum(sizes[order]), 0.8 * stored.rows.room)])
    wanted = np.zeros(len(chosen), bool)
    wanted[np.flatnonzero(chosen)[weak]] = True
    rows = Batch.concat([batch[wanted[batch.keys]] for batch in stored.rows.batches()])
    # The two extra places keep the negative numbers negative.
    places = np.full(count + 2, _OTHERS, np.int32)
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


@algorithm
def _losses(oracle: Oracle, picks: Array, out: Array) -> None:
    losses_by_trial(oracle, picks, 1.0, out)


@loop
def _note_holders(offsets: Array, columns: Array, first: int, holder: Array) -> None:
    for row in range(len(offsets) - 1):
        for element in columns[offsets[row] : offsets[row + 1]]:
            holder[element] = first + row if holder[element] == _NOBODY else _OTHERS


@algorithm
def _sweep(
    oracle: Oracle,
    offsets: Array,
    columns: Array,
    limits: Limits,
    outside: Array,
    weak: WeakPicks,
    room: Array,
    taken: Array,
    rises: Array,
) -> None:
    for row in outside:
        gain = oracle.gain(row)
        if gain <= 0:
            continue
        cost, group = limits.costs[row], limits.groups[row]
        pick = _likeliest(weak, columns[offsets[row] : offsets[row + 1]], gain, cost, group, room[group] > 0)
        if pick < 0:
            continue
        weak.oracle.remove(pick)
        loss, gain = weak.oracle.gain(pick), oracle.gain(row)
        # An even swap is made too, since it may open the way to a better one.
        if gain >= loss:
            oracle.add(row)
            taken[row], rises[row], weak.worths[pick] = True, gain - loss, np.inf
            room[weak.limits.groups[pick]] += 1
            room[group] -= 1
            weak.money[0] += weak.limits.costs[pick] - cost
        else:
            weak.oracle.add(pick)
            weak.worths[pick] = loss
        weak.cursor[0] += weak.cursor[0] < len(weak.order) and weak.order[weak.cursor[0]] == pick


@subroutine
def _likeliest(weak: WeakPicks, elements: Array, gain: float, cost: float, group: int, has_room: bool) -> int:
    """The pick that seems to be missed least once the row is in, or -1 if all seem worth more than it."""
    while weak.cursor[0] < len(weak.order) and weak.worths[weak.order[weak.cursor[0]]] > 1e300:
        weak.cursor[0] += 1
    best, least = -1, gain
    for element in elements:
        if weak.holder[element] >= 0:
            weak.shared[weak.holder[element]] += 1
    weakest = weak.order[weak.cursor[0]] if weak.cursor[0] < len(weak.order) else -1
    for at in range(len(elements) + 1):
        pick = weak.holder[elements[at]] if at < len(elements) else weakest
        if pick >= 0 and weak.worths[pick] < 1e300:
            missed = weak.worths[pick] * (1 - weak.shared[pick] / max(1, weak.alone[pick]))
            # Ties go by position, since the order of a set's elements must not matter.
            if (
                (missed < least or (missed == least and pick > best))
                and (has_room or weak.limits.groups[pick] == group)
                and cost <= weak.money[0] + weak.limits.costs[pick]
            ):
                best, least = pick, missed
        if pick >= 0:
            weak.shared[pick] = 0
    return best
