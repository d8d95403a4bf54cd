"""Who stands for whom, as a file for the command line and as two arrays for Python."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from streamcore.connectors.formats.base import Layout
from streamcore.connectors.output.assignments import write_assignments
from streamcore.connectors.output.formulas import watch_for_formulas
from streamcore.connectors.output.writers import atomic
from streamcore.connectors.python.containers import paths_in
from streamcore.connectors.python.objects import Converter
from streamcore.connectors.source import Source
from streamcore.connectors.stages.chain import Stages
from streamcore.connectors.tables.columns import Columns
from streamcore.connectors.tables.statistics import Statistics
from streamcore.errors import InputError
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, kind_of
from streamcore.options import Options
from streamcore.pipelines.job import Job
from streamcore.plan import Plan
from streamcore.results.answer import Answer
from streamcore.results.assignment import Assignment, is_assignable
from streamcore.results.picks import Picks
from streamcore.results.result import Result

Choices = dict[str, Any]
"""The columns that a selection read, as `Converter.state` gives them."""
_Items = tuple[Iterator[Batch], Callable[[], int]]
"""Some items, and a way to ask afterwards how many records there were."""


def assign_to_file(
    path: str, answer: Answer, batches: Callable[[], Iterable[Batch]], show: Callable[[int], None]
) -> Answer:
    """The answer, with its loss and weights counted over all the items. `show` is told how many are done."""
    assignment = Assignment(answer.picks, answer.plan)

    def shown() -> Iterator[Batch]:
        done = 0
        for batch in batches():
            show(done)
            done += len(batch)
            yield batch

    notices: list[str] = []
    with atomic(path, compress=True) as file, watch_for_formulas(file, path, notices) as watched:
        write_assignments(watched, path, assignment.of(shown), answer.result.ids)
    result = assignment.update_result(answer.result)
    return replace(answer, result=replace(result, notices=[*result.notices, *notices]))


def choices_of(layout: Layout) -> Choices:
    """The columns that were read from files, ready to be found in Python's data too."""
    if not (choice := layout.choice):
        return {}
    columns = Columns.from_dict(choice)
    return {"rows" if columns.by_name else "items" if columns.named else "positions": choice}


class ColumnMeans:
    """A table with no holes is never surveyed. Its means are kept here, for the holes of rows to assign."""

    def __init__(self, plan: Plan, choices: Choices) -> None:
        parts = (Columns.from_dict(choice).parts[0] for choice in choices.values())
        fillable = any(part.kind == "numbers" and None in part.widths and not part.readings for part in parts)
        self._wanted = fillable and is_assignable(plan) and not plan.options.on_error
        self._sums: Any = 0.0
        self._rows = 0

    def watched(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        for batch in batches:
            if self._wanted and len(batch):
                with np.errstate(over="ignore"):  # The objective refuses numbers as large as that.
                    self._sums += batch.vectors.sum(axis=0, dtype=float)
                self._rows += len(batch)
            yield batch

    def added_to(self, choices: Choices) -> Choices:
        if not self._rows:
            return choices
        means = (self._sums / self._rows).tolist()
        found = {"statistics": [[0, *Statistics(means, [], [], [], [0] * len(means))]]}
        return {form: found | choice for form, choice in choices.items()}


def able_to_assign(result: Result, picks: list[Batch], plan: Plan, job: Job, choices: Choices) -> Result:
    """`picks` are bare vectors, if there are any. `choices` are the columns that the selection read."""
    if not any(picks):
        return result
    # Where the selection was given its vectors apart from its records, new items are vectors alone.
    read = partial(_reader, plan.options, job.reference_stages, None if job.vectors else choices)
    return result.assigning_by(partial(_assign, picks, plan, read, list(result.ids)))


def _reader(options: Options, stages: Stages, choices: Choices | None, data: Any) -> _Items:
    """The items, read as the selection read its own."""
    if choices is None:
        options = Options.of(
            k=1, objective=options.objective, params=options.params, on_error=options.on_error
        )
    # New items need no roles. Only in an array file do roles still mark columns to omit.
    choices = {form: choice | {"roles": {}} for form, choice in (choices or {}).items()}
    if choices:
        options = options.without_roles()
    if paths := paths_in(data):
        source = Source(paths, options, choice=next(iter(choices.values()), None), stages=stages)
        return source.batches(), lambda: source.records
    converter = Converter(options, choices, stages=stages, borrow=True)
    return converter.convert(data, 0), lambda: converter.taken


def _like_the_picks(batch: Batch, width: int) -> Batch:
    if kind_of(batch.data[0]) != "dense" or batch.vectors.shape[1] != width:
        problem = f"the picks are vectors of {width:,} numbers, but these items are not"
        raise InputError(problem, "Pass items like those of the selection.")
    return batch


def _assign(
    picks: list[Batch], plan: Plan, read: Callable[[Any], _Items], ids: list[Any], data: Any
) -> tuple[Array, Array]:
    batches, records = read(data)
    checked = (_like_the_picks(batch, picks[0].vectors.shape[1]) for batch in batches if len(batch))
    # The picks are in memory already, so they make one part, and the items are read once.
    assignment = Assignment(Picks(len(ids), picks[0][:0], lambda: iter(picks)), plan, whole=True)
    parts = list(assignment.of(lambda: checked))
    numbered = all(isinstance(label, int) and abs(label) < 2**63 for label in ids)
    labels = np.array(ids, np.int64 if numbered else object)
    nearest, distances = (
        np.full(records(), -1 if numbered else None, labels.dtype),
        np.full(records(), np.nan),
    )
    for items, places, found in parts:
        nearest[items.keys], distances[items.keys] = labels[places], found
    return nearest, distances
