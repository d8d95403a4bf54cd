"""events: the kinds of line in a log, as coverage of phrases. Each pick counts the lines like it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from streamcore.compute.kernels import loop
from streamcore.errors import InputError
from streamcore.items import hashing
from streamcore.items.columns import Array, Column, as_ragged, frozen, offsets_of, take
from streamcore.objectives.abilities import Bound, CountsMembers, HasCertificate
from streamcore.objectives.base import OracleContext
from streamcore.objectives.oracles import Oracle
from streamcore.objectives.sparse.coverage import Coverage
from streamcore.objectives.sparse.incidence import incidence, positions


class Events(CountsMembers, HasCertificate):
    """The number of different phrases in the picked lines, variable parts aside."""

    name = "events"
    wants = "log lines"
    kinds = ("log",)
    default_for = ("log",)
    meaning = "how many different phrases the picked lines show, variable parts aside"
    whole_numbers = True
    always_whole = True
    parameters = ("mask",)

    def __init__(self, params: Mapping[str, Any]) -> None:
        super().__init__(params)
        # The readers apply it. It is noted here so that only runs with the same mask are merged.
        if "mask" in params:
            if not isinstance(params["mask"], str):
                raise InputError("mask must be a regular expression, given as a string.")
            self.params["mask"] = params["mask"]

    def oracle(self, column: Column, context: OracleContext) -> Oracle:
        return Coverage({}).oracle(column, context)

    def bound(self, pool: Column, initial: Column | None, k: int, value: float) -> Bound | None:
        return Coverage({}).bound(pool, initial, k, value)

    def nearest_picks(self, column: Column, picks: Array) -> tuple[Array, Array]:
        """By Jaccard similarity. Most lines of a log are repeats, so each different one is compared once."""
        column = as_ragged(column)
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
        likeness = np.ones(len(distinct))
        _find_most_alike(
            rows.offsets, rows.columns, frozen(starts), frozen(holders), shared, nearest, likeness
        )
        found: Array = nearest[distinct_of]
        found[picks] = np.arange(len(picks))
        return found, likeness[distinct_of]


@loop
def _find_most_alike(
    offsets: Array,
    columns: Array,
    starts: Array,
    holders: Array,
    shared: Array,
    nearest: Array,
    likeness: Array,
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
        likeness[row - picks] = best
