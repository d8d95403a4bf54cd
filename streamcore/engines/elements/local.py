"""A stream whose blocks would not fit in the memory, held whole and solved from the disk."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamcore.algorithms.sample import EvaluationSample, baseline_hashes, random_baseline
from streamcore.engines.coreset.blocks import least_size
from streamcore.engines.coreset.steps import CoreSet, CoreSetPart
from streamcore.engines.elements.exchange import exchange
from streamcore.engines.elements.rounds import GreedyRounds
from streamcore.engines.elements.rows import StoredRows
from streamcore.engines.holding import NewStore, SpillBuffer, taken_from
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.objectives.abilities import SumOverElements
from streamcore.options import ALGORITHM, in_group
from streamcore.plan import Plan
from streamcore.results.answer import Answer, Progress, no_progress
from streamcore.results.guarantee import Provenance
from streamcore.results.measures import Measures
from streamcore.results.reporting import result_of

_MOST_PER_PICK = 128
"""With more items a pick, the default budget gives way to the blocks, so that an endless stream needs no
endless disk."""


def can_hold(plan: Plan) -> bool:
    """Whether this method serves the plan. The paper's dials ask for the paper's method."""
    options = plan.options
    dials = options.given().keys() & {"mix", "block_size", "levels", *in_group(ALGORITHM)}
    dials -= {"finish"} if options.finish == "greedy" else set()
    by_elements = isinstance(plan.objectives[0], SumOverElements)
    return not dials and not plan.covers and by_elements and (options.n or 0) <= _most(plan)


def _most(plan: Plan) -> float:
    return _MOST_PER_PICK * plan.picks if plan.options.memory is None else math.inf


class DiskGreedyEngine:
    """Every item so far. The answer is worked out when it is asked for, and kept until more items come."""

    def __init__(self, plan: Plan, new_store: NewStore | None, needed: bool = False) -> None:
        self._plan, self.holding = plan, SpillBuffer(2 * plan.memory_share_bytes, new_store)
        self.needed = needed
        """Whether the smallest block would outgrow its share. If not, the paper's method gives the answer."""
        self._answer: Answer | None = None

    @property
    def items(self) -> int:
        return self.holding.items

    def batches(self, start: int = 0) -> Iterator[Batch]:
        return self.holding.batches(start)

    def whole(self) -> Batch:
        return self.holding.whole()

    @property
    def too_many(self) -> bool:
        return self.items > _most(self._plan) if self.needed else self.items >= least_size(self._plan)

    def add(self, batch: Batch) -> None:
        plan = self._plan
        plan.blank.require_like(batch)
        if not self.needed:
            first = batch[: max(0, least_size(plan) - self.items)]
            self.needed = self.holding.bytes + int(first.sizes().sum()) > plan.memory_share_bytes
        if len(batch):
            self.holding.add(batch)
            self._answer = None

    def copy(self) -> "DiskGreedyEngine":
        twin = DiskGreedyEngine(self._plan, None, self.needed)
        twin.holding, twin._answer = self.holding.copy(), self._answer
        return twin

    def answer(self, progress: Progress = no_progress) -> Answer:
        self._answer = self._answer or self._solved(progress)
        return self._answer

    def core_set(self) -> CoreSet:
        """The picks, all in memory."""
        answer = self.answer()
        picks = answer.picks.head(len(answer.picks))
        part = CoreSetPart(picks, (np.arange(len(picks)),))
        return CoreSet((part,), self._provenance, None, answer.random_baseline)

    @property
    def _provenance(self) -> Provenance:
        return Provenance(self.items, 1, self.items, min(self._plan.picks, self.items))

    def _solved(self, progress: Progress) -> Answer:
        plan, holding = self._plan, self.holding
        stored = StoredRows(holding.shown(progress, "numbering elements"), holding, plan)
        positions, gains = _best_picks(stored, progress)
        places = np.argsort(positions)
        named = Batch.concat([picks for picks, _ in taken_from(stored.names.batches(), positions[places])])
        peak = min(self.items, math.ceil(holding.room * stored.rows.items / max(1, stored.rows.bytes)))
        del stored
        named, peak = named[np.argsort(places)], self.items if holding.in_memory else peak
        result = result_of(named, Measures(gains), self._provenance, plan, plan.blank.data, False, True, peak)
        baseline = self._baseline() if plan.keeps_baseline else None
        picks = holding.picks(positions, named.vectors[:, 0], plan.blank)
        return Answer(result, plan, picks, EvaluationSample(), baseline)

    def _baseline(self) -> Batch:
        """Random items: as many as the picks, if those fit in a share of the memory."""
        plan = self._plan
        size = max(16, min(max(plan.picks, 512), plan.memory_share_bytes * self.items // self.holding.bytes))
        share = (size + 8 * math.sqrt(size) + 64) / self.items
        drawn = [
            replace(batch.bare(), score=batch.score)[baseline_hashes(batch, plan) / 2.0**64 <= share]
            for batch in self.holding.batches()
        ]
        return random_baseline(drawn, plan)[:size]


def _best_picks(stored: StoredRows, progress: Progress) -> tuple[Array, Array]:
    """The picks' positions in the stream, ordered so that their gains fall, and those gains."""
    options = stored.plan.options
    # Under a budget, gain per cost can be arbitrarily bad alone, and so can plain gain.
    rules, value = ((False,) if options.budget is None else (True, False)), -1.0
    for rule in rules:
        rounds = GreedyRounds(stored, rule, progress, "picking by gain per cost" if rule else "picking")
        found = rounds.run(stored.rows)
        if math.fsum(found[1]) > value:
            (positions, gains), value, picked, in_order = found, math.fsum(found[1]), rounds.picked, not rule
        del rounds
    chosen = np.zeros(stored.items, bool)
    chosen[positions] = True
    # If a pick adds nothing and there are no quotas, the value is already that of all the items.
    whole = len(positions) in (0, stored.rows.items) or (gains[-1] <= 0 and not options.per_group)
    if options.finish == "polish" and not whole:
        swapped = chosen.copy()
        if exchange(stored, picked, swapped, value, progress) > 1e-9 * value:
            chosen, in_order = swapped, False
    if in_order:
        return positions, gains
    del picked, positions, gains, found
    picks = stored.rows.another()
    for rows in stored.rows.batches():
        picks.add(rows[chosen[rows.keys]])
    return GreedyRounds(stored, False, progress, "ordering the picks").run(picks)
