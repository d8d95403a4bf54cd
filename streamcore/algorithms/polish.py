"""Polish: swap a pick for another item while that raises the value, within a fixed amount of work."""

import numpy as np

from streamcore.algorithms.exchange import exchange
from streamcore.algorithms.greedy import greedy
from streamcore.algorithms.problem import Limits, Problem, Solution
from streamcore.items.columns import Array
from streamcore.objectives.oracles import Oracle, algorithm

WORK = 10**8
"""In entries read. It is counted and not timed, so that the answer is the same on every machine.

It takes less time than Python takes to start. Larger items get an entry for each of their bytes, which takes
less time than reading them did. So polish never doubles the time of a run.
"""
_MANY_PICKS = 100
"""With more picks, the work may run out before each item has been weighed against each pick."""


def polish(problem: Problem, solution: Solution) -> Solution:
    picks = solution.picks.copy()
    limits = problem.limits
    if len(picks) in (0, len(problem.candidates)):
        return solution
    if len(picks) > _MANY_PICKS:
        picks = exchange(problem, picks)
    others = np.setdiff1d(problem.candidates, picks, assume_unique=True)
    problem.restart()
    alone = problem.gains(np.arange(len(problem.items)))
    problem.restart(picks)
    others = others[np.argsort(-problem.gains(others), kind="stable")]
    room = problem.room_after(picks)
    losses, overlaps = np.zeros((2, problem.length))
    work = max(WORK, int(problem.items.bare().sizes().sum()))
    _swap(problem.oracle, limits, room, picks, others, alone, losses, overlaps, work)
    # Swaps may have freed some of a budget, or made room for an item that did harm before.
    return greedy(problem, start=picks, per_cost=problem.plan.options.budget is not None)


@algorithm
def _swap(
    oracle: Oracle,
    limits: Limits,
    room: Array,
    picks: Array,
    others: Array,
    alone: Array,
    losses: Array,
    overlaps: Array,
    work: int,
) -> None:
    """Try the `others` in turn, the most promising first. Give up once a quarter of the work finds no swap.

    An item never gains more than it would `alone`. If that is below every pick's loss, it is skipped.
    """
    at = -1
    unchanged = 0
    spent = 0.0
    weakest = 0.0
    patience = work // 4
    stop = 0
    while unchanged < len(others) and work > stop:
        if unchanged == 0:
            spent = 0.0
            stop = max(0, work - patience)
            for pick in picks:
                losses[pick] = overlaps[pick] = 0.0
                spent += limits.costs[pick]
            work -= oracle.losses(picks, 1.0, losses)
            weakest = losses[picks[0]]
            for pick in picks:
                weakest = min(weakest, losses[pick])
        at = (at + 1) % len(others)
        unchanged = unchanged + 1
        item = others[at]
        group = limits.groups[others[at]]
        if alone[item] <= weakest:
            work -= 8
            continue
        gain = oracle.gain(item)
        work -= oracle.overlaps(item, picks, 1.0, overlaps) + len(picks)
        place = -1
        best = 0.0
        for i in range(len(picks)):
            pick = picks[i]
            rise = gain + overlaps[pick] - losses[pick]
            overlaps[pick] = 0.0
            if (
                rise > best
                and rise > 1e-9 * abs(losses[pick])
                and (room[group] > 0 or limits.groups[pick] == group)
                and spent - limits.costs[pick] + limits.costs[item] <= limits.budget
            ):
                place = i
                best = rise
        if place >= 0:
            work -= oracle.remove(picks[place])
            oracle.add(item)
            room[limits.groups[picks[place]]] += 1
            room[group] -= 1
            picks[place], others[at] = item, picks[place]
            unchanged = 0
