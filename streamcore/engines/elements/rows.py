"""A whole stream as rows over one numbering of its elements, without the records."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from streamcore.algorithms.problem import Limits, add_all
from streamcore.compute.threads import ordered_map
from streamcore.engines.holding import SpillBuffer
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, Ragged, as_ragged, frozen
from streamcore.items.fingerprints import fingerprints
from streamcore.objectives.abilities import SumOverElements
from streamcore.objectives.oracles import Oracle, Scores, Sum
from streamcore.objectives.sparse.incidence import Incidence, Numbering
from streamcore.plan import Plan

MOST_THREADS = 4
"""Each thread holds a run of items, and more would only wait for the disk."""


class StoredRows:
    """The items that may be picked. A row's key is its item's position in the stream."""

    def __init__(self, batches: Iterable[Batch], empty: SpillBuffer, plan: Plan) -> None:
        """The rows go into a buffer like `empty`."""
        self.plan = plan
        self.rows = empty.another()
        self.items = 0
        self.names = empty.another(plan.memory_share_bytes // 4)
        """Every item's key, id, cost and score, with its size in bytes as its data."""
        elements = Numbering()
        groups = Numbering()
        self._initial = plan.initial and _pack_rows(self._read(plan.initial)[1], elements)
        for names, rows, known in ordered_map(self._read, batches, min(MOST_THREADS, plan.options.threads)):
            packed = replace(
                _pack_rows(rows, elements),
                keys=np.arange(self.items, self.items + len(names)),
                cost=names.cost,
                group=None if names.group is None else groups.numbers(names.group),
                score=plan.scores_of(names),
            )
            self.rows.add(packed[~known] if known.any() else packed)
            self.names.add(names)
            self.items += len(names)
        self.elements = elements.values
        self.groups = groups.values

    def start(self) -> "Picked":
        """The state before the first pick."""
        picked = Picked(self)
        if self._initial:
            count = len(self._initial)
            add_all(picked.oracle(self._initial), frozen(np.arange(count)), np.empty(count))
        return picked

    def after(self, chosen: Array) -> "Picked":
        """The state once the items under this mask are picked."""
        picked = self.start()
        costs = []
        for batch in self.rows.batches():
            rows = batch[chosen[batch.keys]]
            add_all(picked.oracle(rows), frozen(np.arange(len(rows))), np.empty(len(rows)))
            limits = picked.limits(rows)
            np.subtract.at(picked.room, limits.groups, 1)
            if rows.cost is not None:
                costs.append(rows.cost)
        # In one sum, which does not depend on where the batches end.
        picked.money -= math.fsum(chain.from_iterable(costs))
        return picked

    def _read(self, batch: Batch) -> tuple[Batch, Incidence, Array]:
        """The names, the rows, and which of the items the user already has."""
        known = np.zeros(len(batch), bool)
        if self.plan.initial is not None:
            known = np.isin(fingerprints(batch), self.plan.initial_fingerprints)
        names = replace(batch, data=(batch.sizes()[:, None],), records=None)
        return names, SumOverElements.of(self.plan.objectives[0]).rows_of(batch.data[0]), known


class Picked:
    """What the picks so far have used: of the objective's elements, of the budget and of the quotas."""

    def __init__(self, stored: StoredRows) -> None:
        self._options = stored.plan.options
        plan = stored.plan
        objective = SumOverElements.of(plan.objectives[0])
        column = plan.blank.data[0]
        self._state: Any = objective.oracle_on(
            objective.rows_of(column)._replace(elements=stored.elements), column
        )
        self.money = self._options.spendable
        self.room = (
            plan.quotas_of(stored.groups, stored.items) if len(stored.groups) else np.array([stored.items])
        )
        """How many more picks each group may have."""

    def oracle(self, rows: Batch) -> Oracle:
        """An oracle on these rows. All such oracles share their state, so a pick in one counts in all."""
        offsets, columns = entries(rows)
        oracle = self._state._replace(offsets=offsets, columns=columns)
        amounts = as_ragged(rows.data[1]).values
        if len(amounts):
            oracle = oracle._replace(amounts=amounts.view(np.float64))
        if rows.score is not None:
            oracle = Sum(oracle, 1.0, Scores(frozen(rows.score)), self._options.score_weight)
        found: Oracle = oracle
        return found

    def limits(self, rows: Batch) -> Limits:
        costs = np.zeros(len(rows)) if rows.cost is None else rows.cost
        groups = np.zeros(len(rows), np.int64) if rows.group is None else rows.group
        return Limits(frozen(costs), self.money, frozen(groups, np.int64))


def entries(rows: Batch) -> tuple[Array, Array]:
    """The offsets and the columns of the rows' `Incidence`."""
    columns = as_ragged(rows.data[0])
    return frozen(columns.offsets // 4), columns.values.view(np.uint32)


def _pack_rows(rows: Incidence, elements: Numbering) -> Batch:
    """As bytes, since a column of sets would take eight for each entry."""
    columns = elements.numbers(rows.elements).astype(np.uint32).take(rows.columns)
    data = (
        Ragged("bytes", 4 * rows.offsets, columns.view(np.uint8)),
        Ragged("bytes", 8 * bool(len(rows.amounts)) * rows.offsets, rows.amounts.view(np.uint8)),
    )
    return Batch(np.arange(len(rows.offsets) - 1), data)
