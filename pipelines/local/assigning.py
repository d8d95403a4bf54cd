"""Who stands for whom, as a file for the command line and as two arrays for Python."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from streamcore.connectors.output.assignments import write_assignments
from streamcore.connectors.output.writers import atomic
from streamcore.connectors.python.objects import Converter
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.options import Options
from streamcore.plan import Plan
from streamcore.results.answer import Answer
from streamcore.results.assignment import Assignment
from streamcore.results.picks import Picks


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

    with atomic(path, compress=True) as file:
        write_assignments(file, path, assignment.of(shown), answer.result.ids)
    return replace(answer, result=assignment.counted(answer.result))


def assign_in_python(
    picks: list[Batch], plan: Plan, columns: dict[str, Any] | None, ids: list[Any], data: Any
) -> tuple[Array, Array]:
    """`columns` is the state of the converter that read the items, or None if `data` is bare vectors."""
    options = plan.options
    if columns is None:
        options = Options.of(
            k=1, objective=options.objective, params=options.params, on_error=options.on_error
        )
    # New items need no id, cost, group or score. The picks are in memory already, so they make one part.
    options = replace(options, id_column=None, cost_column=None, group_column=None, score_column=None)
    converter = Converter(
        options, {form: each | {"roles": {}} for form, each in (columns or {}).items()}, borrow=True
    )
    assignment = Assignment(Picks(len(ids), picks[0][:0], lambda: iter(picks)), plan, whole=True)
    parts = list(assignment.of(lambda: converter.convert(data, 0)))
    numbered = all(isinstance(label, int) and abs(label) < 2**63 for label in ids)
    labels = np.array(ids, np.int64 if numbered else object)
    nearest, distances = (
        np.full(converter.taken, -1 if numbered else None, labels.dtype),
        np.full(converter.taken, np.nan),
    )
    for items, places, found in parts:
        nearest[items.keys], distances[items.keys] = labels[places], found
    return nearest, distances
