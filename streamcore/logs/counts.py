"""How many records a log has of each template. Tallies merge by addition, in any order."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamcore.items.batch import Batch
from streamcore.items.columns import Array, Ragged, as_ragged, take
from streamcore.logs.coarsening import LAST_STEP, coarsen, step_taken
from streamcore.logs.shapes import chain_hashes, number_values
from streamcore.logs.tokens import KIND, as_templates, hash_templates

MOST_TEMPLATES = 20_000
MOST_BYTES = 2**26
"""Past so many templates, or so many bytes in one record of each, templates are merged."""


class Tally(NamedTuple):
    """A few records of each template, in the order of their keys. The first one carries the count."""

    items: Batch
    counts: Array

    @staticmethod
    def empty() -> "Tally":
        no_templates = Ragged(KIND, np.zeros(1), np.empty(0))
        return Tally(Batch(np.empty(0, np.int64), (no_templates,)), np.empty(0))

    @staticmethod
    def of(items: Batch, counts: Array | None) -> "Tally":
        """Items that are not yet added up, as a block or a core-set holds them. None counts each once."""
        templates = as_templates(items.data[0])
        return Tally(replace(items, data=(templates,)), np.ones(len(items)) if counts is None else counts)

    @property
    def templates(self) -> Ragged:
        return as_ragged(self.items.data[0])


def add_up(tallies: Sequence[Tally], spares: int = 0) -> Tally:
    """One tally for them all. It also keeps the first `spares` records of the log, or of each group."""
    items = Batch.concat([tally.items for tally in tallies])
    counts = np.concatenate([tally.counts for tally in tallies])
    if not len(items):
        return Tally(items, counts)
    templates, numbers = _number_templates(items)
    items = replace(items, data=(templates,))
    totals = np.bincount(numbers, counts)
    order = np.argsort(items.keys, kind="stable")
    firsts = _first_of_each(numbers, order)

    is_kept = np.zeros(len(items), bool)
    is_kept[firsts] = True
    is_kept[_first_of_each(numbers, order[::-1])] = True
    is_kept[_candidates(items, numbers, order, spares)] = True
    carried = np.zeros(len(items))
    carried[firsts] = totals[numbers[firsts]]
    rows = order[is_kept[order]]
    return Tally(items[rows], carried[rows])


def _number_templates(items: Batch) -> tuple[Ragged, Array]:
    """The items' templates, made as coarse as memory demands, and the same number for equal ones."""
    templates = as_ragged(items.data[0])
    numbers, firsts = number_values(hash_templates(templates))
    sizes = items.sizes()[firsts]
    step = step_taken(templates)
    if not step and _fits(sizes):
        return templates, numbers
    distinct = take(templates, firsts)
    while True:
        coarse = coarsen(distinct, step)
        merged, examples = number_values(hash_templates(coarse))
        if step == LAST_STEP or _fits(sizes[examples]):
            return take(coarse, numbers), merged[numbers]
        step += 1


def _fits(sizes: Array) -> bool:
    return len(sizes) <= MOST_TEMPLATES and int(sizes.sum()) <= MOST_BYTES


def _first_of_each(numbers: Array, order: Array) -> Array:
    """For each number, the row that has it and comes first in that order."""
    _, firsts = number_values(numbers[order].astype(np.uint64))
    return np.asarray(order[firsts])


def _candidates(items: Batch, numbers: Array, order: Array, spares: int) -> Array:
    """The other records that a selection may want: to fill k, to meet a quota, or for their cost or score."""
    if items.group is None:
        found = [order[:spares]]
    else:
        numbers = chain_hashes(numbers.astype(np.uint64), items.group)
        by_group = order[np.argsort(items.group[order], kind="stable")]
        groups = items.group[by_group]
        ranks = np.arange(len(groups)) - np.searchsorted(groups, groups)
        found = [_first_of_each(numbers, order), by_group[ranks < spares]]
    if items.cost is not None:
        found.append(_first_of_each(numbers, order[np.argsort(items.cost[order], kind="stable")]))
    if items.score is not None:
        by_score = order[np.argsort(-items.score[order], kind="stable")]
        found += [_first_of_each(numbers, by_score), by_score[:spares]]
    return np.concatenate(found)
