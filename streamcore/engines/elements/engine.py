"""A stream whose blocks would not fit in the memory, held whole and solved from the disk."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from streamcore.algorithms.sample import EvaluationSample, baseline_hashes, random_baseline
from streamcore.engines.base import Engine, Rounds, Verdict
from streamcore.engines.elements.exchange import exchange
from streamcore.engines.elements.rounds import GreedyRounds
from streamcore.engines.elements.rows import StoredRows
from streamcore.engines.holding import SpillBuffer
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.items.packing import StoredForm
from streamcore.items.totals import TOTALS, Totals
from streamcore.plan import Plan
from streamcore.results.answer import Progress
from streamcore.results.guarantee import Provenance
from streamcore.results.measures import Measures
from streamcore.results.reporting import result_of


class ItemCount(NamedTuple):
    """All that this engine needs to know before its rounds."""

    items: int
    totals: Totals | None
    kept: int = 0


class GreedyPicks(NamedTuple):
    """What one run of greedy picked."""

    positions: Array
    gains: Array
    per_cost: bool


class DiskPicks(NamedTuple):
    """The picks, best first, without their contents."""

    named: Batch
    """Their keys, ids, costs and scores, with each one's size in bytes as its data."""
    gains: Array
    peak_items: int
    baseline: Batch | None


@dataclass
class _WholeStream:
    """The one part. Whichever round comes to it first numbers its elements."""

    items: SpillBuffer
    stored: StoredRows | None = None


@dataclass(frozen=True, eq=False)
class DiskRounds(Rounds):
    """Greedy, and then swaps. The whole stream is one part that never comes into memory at once."""

    plan: Plan

    @property
    def parts(self) -> int:
        return 1

    def route(self, batch: Batch) -> Array:
        return np.zeros(len(batch), np.int64)

    def load(self, items: SpillBuffer) -> _WholeStream:
        return _WholeStream(items)

    def work(
        self, round: int, part: _WholeStream, message: GreedyPicks | None, progress: Progress
    ) -> GreedyPicks | DiskPicks:
        items = part.items
        if part.stored is None:
            part.stored = StoredRows(items.with_progress(progress, "numbering elements"), items, self.plan)
        stored = part.stored
        if message is None:
            return _best_greedy(stored, progress)
        positions, gains = _improve(stored, message, progress)
        peak_items = items.items
        if not items.in_memory:
            fitting = math.ceil(items.room * stored.rows.items / max(1, stored.rows.bytes))
            peak_items = min(peak_items, fitting)
        names = stored.names
        del stored
        part.stored = None
        baseline = _baseline(items, self.plan) if self.plan.keeps_baseline else None
        return DiskPicks(names.take(positions), gains, peak_items, baseline)

    def decide(self, round: int, reports: Mapping[int, GreedyPicks]) -> dict[int, GreedyPicks]:
        return dict(reports)

    def picked_keys(self, report: DiskPicks) -> Array:
        return report.named.keys

    def conclude(self, summary: ItemCount, reports: Mapping[int, DiskPicks], parts_at_once: int) -> Verdict:
        plan = self.plan
        named, gains, peak_items, baseline = reports[0]
        provenance = Provenance(summary.items, 1, summary.items, min(plan.picks, summary.items))
        result = result_of(named, Measures(gains), provenance, plan, plan.blank.data, False, True, peak_items)
        return Verdict(result, named.keys, named.vectors[:, 0], EvaluationSample(), baseline, summary.totals)


class DiskGreedyEngine(Engine[ItemCount, Rounds]):
    """For sets and words of which so many are to be picked that no block would fit in memory."""

    form = StoredForm(ItemCount, "items totals?", totals=TOTALS)
    rounds = ("picking", "trying swaps")
    round_types = (DiskRounds, GreedyPicks, DiskPicks)

    def compress(self, block: Batch, seen: int) -> ItemCount:
        return ItemCount(len(block), Totals.of(block))

    def merge(self, summaries: Sequence[ItemCount]) -> ItemCount:
        totals = Totals.merge(summary.totals for summary in summaries)
        return ItemCount(sum(summary.items for summary in summaries), totals)

    def finish(self, summary: ItemCount, peak_items: int) -> Rounds:
        return DiskRounds(self.plan.with_totals(summary.totals))


def _best_greedy(stored: StoredRows, progress: Progress) -> GreedyPicks:
    # Under a budget, gain per cost can be arbitrarily bad alone, and so can plain gain.
    rules = [False] if stored.plan.options.budget is None else [True, False]
    runs = (_run_greedy(stored, per_cost, progress) for per_cost in rules)
    return max(runs, key=lambda run: math.fsum(run.gains))


def _run_greedy(stored: StoredRows, per_cost: bool, progress: Progress) -> GreedyPicks:
    rounds = GreedyRounds(stored, per_cost, progress, "picking by gain per cost" if per_cost else "picking")
    positions, gains = rounds.run(stored.rows)
    return GreedyPicks(positions, gains, per_cost)


def _improve(stored: StoredRows, run: GreedyPicks, progress: Progress) -> tuple[Array, Array]:
    """The picks' positions in the stream, ordered so that their gains fall, and those gains."""
    options = stored.plan.options
    chosen = np.zeros(stored.items, bool)
    chosen[run.positions] = True
    in_order = not run.per_cost
    # If a pick adds nothing and there are no quotas, the value is already that of all the items.
    unbeatable = len(run.positions) in (0, stored.rows.items) or (
        run.gains[-1] <= 0 and not options.per_group
    )
    if options.finish == "polish" and not unbeatable:
        swapped = chosen.copy()
        value = math.fsum(run.gains)
        if exchange(stored, stored.after(chosen), swapped, value, progress) > 1e-9 * value:
            chosen = swapped
            in_order = False
    if in_order:
        return run.positions, run.gains
    picks = stored.rows.another()
    for rows in stored.rows.batches():
        picks.add(rows[chosen[rows.keys]])
    return GreedyRounds(stored, False, progress, "ordering the picks").run(picks)


def _baseline(items: SpillBuffer, plan: Plan) -> Batch:
    """Random items: as many as the picks, if those fit in a share of the memory."""
    size = max(16, min(max(plan.picks, 512), plan.memory_share_bytes * items.items // items.bytes))
    share = (size + 8 * math.sqrt(size) + 64) / items.items
    drawn = [
        replace(batch.bare(), score=batch.score)[baseline_hashes(batch, plan) / 2.0**64 <= share]
        for batch in items.batches()
    ]
    return random_baseline(drawn, plan)[:size]
