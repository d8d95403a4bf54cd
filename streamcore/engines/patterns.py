"""The engine for logs: count the records of each template, and pick one record of each pattern.

Its summary is a core-set that loses nothing: a few records of every template, with exact counts.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from streamcore.algorithms.cover import count_to_reach, share_reached
from streamcore.algorithms.greedy import greedy_solutions
from streamcore.algorithms.jaccard import most_alike
from streamcore.algorithms.problem import NO_PICKS, Problem, best
from streamcore.algorithms.sample import EvaluationSample, random_baseline
from streamcore.engines.base import Engine, RunningTotal
from streamcore.engines.core_sets import CORE_SET, CoreSet, CoreSetPart
from streamcore.engines.partition import Partition
from streamcore.engines.soundness import check_core_set
from streamcore.errors import phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, take
from streamcore.items.totals import Totals
from streamcore.logs.counts import Tally, add_up
from streamcore.logs.patterns import PatternTable
from streamcore.logs.tokens import ERROR, WARNING, as_templates, one_word_templates
from streamcore.plan import Plan
from streamcore.results.answer import Answer
from streamcore.results.guarantee import Provenance
from streamcore.results.measures import Measures
from streamcore.results.picks import Picks
from streamcore.results.reporting import result_of

_LEADING_ERRORS = 10
_COMMON = 0.1
"""A pattern with this share of the records is picked before all but the leading errors."""
_WARNING_WEIGHT = 10
_BEST_POSSIBLE = {"factor": 1.0, "assumes": "the lines of one pattern are one kind of event"}


class PatternEngine(Engine[CoreSet, Answer]):
    """Counts merge by addition, so the answer does not depend on the order or the blocks."""

    form = CORE_SET

    def compress(self, block: Batch, seen: int) -> CoreSet:
        if not len(block):
            return CoreSet()
        provenance = Provenance(len(block), 1, len(block), len(block), totals=Totals.of(block))
        return self.merge([CoreSet((CoreSetPart(block),), provenance, None, block)])

    def merge(self, summaries: Sequence[CoreSet]) -> CoreSet:
        filled = [summary for summary in summaries if summary.parts]
        if not filled:
            return CoreSet()
        options = self.plan.options
        spares = min(filter(None, [options.k, options.per_group]), default=0)
        tally = add_up([tally for summary in filled for tally in _tallies(summary)], spares)
        baselines = [summary.random_baseline for summary in filled if summary.random_baseline]
        has_baseline = self.plan.keeps_baseline and len(baselines) == len(filled)
        return CoreSet(
            (CoreSetPart(tally.items, (), tally.counts),),
            sum((summary.provenance for summary in filled), Provenance()),
            None,
            random_baseline(baselines, self.plan) if has_baseline else None,
        )

    def finish(self, summary: CoreSet, peak_items: int) -> Answer:
        plan = self.plan.with_totals(summary.provenance.totals)
        tally = add_up([Tally.of(plan.blank, None), *_tallies(summary)], len(summary))
        known = None if plan.initial is None else as_templates(plan.initial.data[0])
        table = PatternTable(tally, plan.objectives[0].params.get("mask", ""), known)
        is_new = np.ones(len(table), bool)
        is_new[table.of_known] = False

        rows, measures = _pick(tally.items, table, plan)
        patterns = table.of_items[rows]
        named = replace(tally.items, data=(), records=None)[rows]
        peak_items = max(peak_items, len(summary))
        result = result_of(
            named, measures, summary.provenance, plan, plan.blank.data, False, True, peak_items
        )
        result = replace(
            result,
            weights=_weigh(table, tally, is_new, patterns).tolist(),
            patterns=[pattern.to_dict() for pattern in table.describe(patterns)],
            guarantee=result.guarantee if plan.options.constrained else dict(_BEST_POSSIBLE),
        )
        result.notices.extend([*table.notices(), *_name_missing(table, is_new, patterns)])
        picks = Picks.of(tally.items, rows)
        return Answer(result, plan, picks, EvaluationSample(), summary.random_baseline, tally.items)

    def check(self, summary: CoreSet) -> None:
        check_core_set(summary, self.plan)
        for part in summary.parts:
            counts = np.asarray(part.member_counts, float)
            if counts.shape != (len(part.items),) or not ((counts >= 0) & (counts < 2**56)).all():
                raise ValueError("the counts cannot be right")

    def new_pool(self, partition: Partition | None = None) -> "_RunningTally":
        return _RunningTally(self)


class _RunningTally(RunningTotal[CoreSet]):
    """It also takes up a stored stream whose core-sets are in levels, as the paper's engine leaves them."""

    def restore(self, levels: Sequence[Sequence[CoreSet]], rest: CoreSet) -> None:
        parts = tuple(part for level in levels for core_set in level for part in core_set.parts)
        super().restore([], replace(rest, parts=rest.parts + parts))


def _tallies(summary: CoreSet) -> list[Tally]:
    tallies = [Tally.of(part.items, part.member_counts) for part in summary.parts]
    # Under a multiplicity, the paper's engine counted each record several times.
    repeats = max(1, round(sum(tally.counts.sum() for tally in tallies) / max(1, summary.items)))
    return [Tally(tally.items, tally.counts / repeats) for tally in tallies]


def _pick(items: Batch, table: PatternTable, plan: Plan) -> tuple[Array, Measures]:
    """Each pattern is worth 1. Greedy breaks ties by place, so the records are put in the order of need."""
    if not len(items):
        return NO_PICKS, Measures(np.empty(0))
    _, rows = np.unique(items.keys, return_index=True)
    rows = rows[np.argsort(_ranks(table)[table.of_items[rows]], kind="stable")]
    initial = plan.initial and _as_patterns(plan.initial, table.of_known)
    candidates = _as_patterns(replace(items, records=None), table.of_items)[rows]
    problem = Problem(candidates, replace(plan, initial=initial), EvaluationSample(), plan.options.k, 0)
    picks = best(greedy_solutions(problem)).picks
    gains = problem.restart(picks)
    if plan.options.until is None:
        return rows[picks], Measures(gains)
    whole = problem.solution(problem.candidates).value
    count = count_to_reach(gains, plan.options.until * whole)
    return rows[picks[:count]], Measures(gains[:count], reached=share_reached(gains[:count], whole))


def _as_patterns(items: Batch, patterns: Array) -> Batch:
    return replace(items, data=(one_word_templates(patterns.astype(np.uint64)),))


def _ranks(table: PatternTable) -> Array:
    """First come the worst errors, then the patterns that make up the log, and then the other errors."""
    is_error = table.severities >= ERROR
    weights = table.counts * np.where(table.severities == WARNING, _WARNING_WEIGHT, 1)
    order = np.lexsort((-weights, -np.where(is_error, table.severities, 0)))
    tiers = np.where(is_error, 2, 3)
    tiers[table.counts >= _COMMON * table.counts.sum()] = 1
    tiers[order[: min(_LEADING_ERRORS, np.count_nonzero(is_error))]] = 0
    return np.argsort(order[np.argsort(tiers[order], kind="stable")])


def _weigh(table: PatternTable, tally: Tally, is_new: Array, picked: Array) -> Array:
    """The first pick of a pattern stands for all its records, except for any others that were picked."""
    counts = np.where(is_new, table.counts, 0)
    weights: Array = np.minimum(counts[picked], 1)
    shown, firsts, repeats = np.unique(picked, return_index=True, return_counts=True)
    weights[firsts] = np.maximum(0, counts[shown] - repeats + 1)

    # A pattern that was left out counts for the pick most like it. That must not make an error look common.
    missing = np.setdiff1d(np.flatnonzero(counts), shown)
    takers = np.sort(firsts[is_new[shown]])
    if len(missing) and len(takers):
        is_mild = table.severities[picked[takers]] < ERROR
        takers = takers[is_mild] if is_mild.any() else takers
        templates = take(tally.templates, table.firsts[np.concatenate([picked[takers], missing])])
        nearest = most_alike(templates, np.arange(len(takers)))[len(takers) :]
        np.add.at(weights, takers[nearest], counts[missing])
    return weights


def _name_missing(table: PatternTable, is_new: Array, picked: Array) -> Iterator[str]:
    is_missing = is_new.copy()
    is_missing[picked] = False
    if is_missing.any():
        yield phrase(
            "the picks leave out {:,} of the {:,} kinds of event, and {:,} of the {:,} kinds of error. Those "
            "{:,} records inflate the weights of the picks. To see every kind, pass {until:100%}.",
            np.count_nonzero(is_missing),
            np.count_nonzero(is_new),
            np.count_nonzero(is_missing & (table.severities >= ERROR)),
            np.count_nonzero(is_new & (table.severities >= ERROR)),
            table.counts[is_missing].sum(),
        )
