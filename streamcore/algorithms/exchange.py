"""Swaps for very many picks: every other row in turn may take the place of one of the weakest picks.

To weigh a row against every pick would take too long. It is weighed only against the weakest pick, and
against those that alone hold one of its elements. So a sweep reads each row a few times, whatever k is.
"""

import math
from typing import NamedTuple

import numpy as np

from streamcore.algorithms.problem import Limits, Problem
from streamcore.compute.kernels import loop
from streamcore.items.columns import Array, frozen
from streamcore.objectives.oracles import Oracle, algorithm, losses_by_trial, subroutine
from streamcore.objectives.sparse.coverage import Covered
from streamcore.objectives.sparse.features import Concave

SWEEPS = 4
WORTH_ANOTHER = 2e-4
"""There are at most so many sweeps, while each adds this share of the value."""
NOBODY = -1
OTHERS = -2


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


def exchange(problem: Problem, picks: Array) -> Array:
    """Picks that are worth as much or more. They stay as they are unless the items are rows of elements."""
    rows = problem.parts[0]
    if len(problem.parts) > 1 or not isinstance(rows, Covered | Concave):
        return picks
    if len(rows.columns) < rows.offsets[-1]:  # Every row holds every element.
        return picks
    limits = problem.limits
    value = math.fsum(problem.restart(picks))
    for _ in range(SWEEPS):
        weak = _all_weak(problem, rows, picks)
        outside = np.setdiff1d(problem.candidates, picks, assume_unique=True)
        room = problem.room_after(picks)
        taken = np.zeros(problem.length, bool)
        rises = np.zeros(problem.length)
        sweep(problem.oracle, rows.offsets, rows.columns, limits, frozen(outside), weak, room, taken, rises)
        picks = np.append(picks[weak.worths[picks] < np.inf], np.flatnonzero(taken))
        if rises.sum() <= WORTH_ANOTHER * value:
            break
    return picks


def _all_weak(problem: Problem, rows: Covered | Concave, picks: Array) -> WeakPicks:
    """In memory any pick may be swapped out, and is known by its position among the problem's items."""
    picks = frozen(np.sort(picks))
    losses = np.zeros(problem.length)
    measure_losses(problem.oracle, picks, losses)
    holder = np.full(int(rows.columns.max(initial=0)) + 1, NOBODY, np.int32)
    note_holders(rows.offsets, rows.columns, picks, 0, holder)
    return WeakPicks(
        oracle=problem.oracle,
        limits=problem.limits,
        worths=losses,
        order=picks[np.argsort(losses[picks], kind="stable")],
        holder=holder,
        alone=np.bincount(holder[holder >= 0], minlength=problem.length),
        shared=np.zeros(problem.length, np.int64),
        cursor=np.zeros(1, np.int64),
        money=np.array([problem.limits.budget - math.fsum(problem.limits.costs[picks])]),
    )


@algorithm
def measure_losses(oracle: Oracle, picks: Array, out: Array) -> None:
    losses_by_trial(oracle, picks, 1.0, out)


@loop
def note_holders(offsets: Array, columns: Array, rows: Array, first: int, holder: Array) -> None:
    for row in rows:
        for element in columns[offsets[row] : offsets[row + 1]]:
            holder[element] = first + row if holder[element] == NOBODY else OTHERS


@algorithm
def sweep(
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
