"""`streamcore.select` on a path: the files are read as the command reads them."""

import os
from dataclasses import replace
from typing import Any

from streamcore.connectors.formats import format_named
from streamcore.connectors.formats.tabular import TableFormat
from streamcore.connectors.python.objects import records_of
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.options import Options
from streamcore.pipelines.drivers.local.assigning import ColumnMeans, able_to_assign, choices_of
from streamcore.pipelines.drivers.local.replay import replay
from streamcore.pipelines.preparing import open_source, plan_for, read_initial, with_count, with_examples
from streamcore.plan import peek
from streamcore.results.assignment import is_assignable
from streamcore.results.certificate import certify, require_certifiable
from streamcore.results.result import Result


def select_files(paths: list[str], options: Options, initial: Any, vectors: Any, certifying: bool) -> Result:
    source, options = open_source(paths, options, path_of("vectors", vectors))
    if certifying and not source.rereadable:
        raise InputError(
            phrase("{certify} reads the data twice, which a pipe does not allow"), "Pass a file."
        )
    options = with_count(options, source)
    known = read_initial(path_of("initial", initial), source, options)

    def examples(path: Any) -> Batch | None:
        return read_initial(path_of("the examples", path), source, options)

    options = with_examples(options, examples)
    head, batches = peek(source.batches(), options)
    assert head is not None  # A source without records raises.
    plan = plan_for(source, options, head, known, False)
    del head
    if certifying:
        require_certifiable(plan)
    means = ColumnMeans(plan, choices_of(source.layout))
    answer = replay(means.watched(batches), plan).answer()
    notices, skipped = source.notices, source.skipped if source.skipper.skips else None
    result = certify(answer, source.batches()) if certifying else answer.result
    format, picks = format_named(source.layout.format), answer.picks
    if issubclass(format, TableFormat):
        batches_of_records = format.rows(picks, source.layout)
    else:
        batches_of_records = (records_of(b if format.text else replace(b, records=None)) for b in picks)
    records = [record for batch in batches_of_records for record in batch]
    result = replace(result, records=records, notices=[*notices, *result.notices], skipped=skipped)
    choices = means.added_to(choices_of(source.layout)) if vectors is None else None
    bare = [batch.bare() for batch in picks] if is_assignable(plan) else []
    return able_to_assign(result, bare, plan, choices)


def path_of(name: str, given: Any) -> str | None:
    if not isinstance(given, str | os.PathLike | None):
        raise InputError(f"the data is a path, so {name} must be one too", "Save it to a file.")
    return None if given is None else os.fsdecode(given)
