"""`streamcore.patterns`, and the steps that the command shares with it."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from streamcore.connectors.formats.detection import formats_by_name
from streamcore.connectors.python.containers import paths_in
from streamcore.connectors.source import Source
from streamcore.connectors.storage.spool import Spool
from streamcore.engines.core_sets import CoreSet
from streamcore.errors import InputError, mention, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.logs.changes import compare
from streamcore.logs.counts import Tally, add_up
from streamcore.logs.patterns import Pattern, PatternTable
from streamcore.pipelines.drivers.local.replay import replay
from streamcore.pipelines.job import Job
from streamcore.planning.head import peek

_TABLES = {"csv", "parquet", "arrow", "xlsx"}
_COLUMN_OPTIONS = ("column", "id_column")


@dataclass(frozen=True)
class LogPatterns:
    """The patterns of a log. You can loop over it, and index it, as you would its `patterns`.

    Attributes:
        patterns: Each `Pattern`, from the commonest. With `unlike`, those that are gone come last.
        records: How many records were read. The counts add up to it.
        records_before: With `unlike`, how many records the other log has.
        assignments: With `assign=True`, each record's place in `patterns`.
        notices: What you should know about the run.
    """

    patterns: list[Pattern]
    records: int
    records_before: int | None = None
    assignments: list[int] | None = field(default=None, repr=False)
    notices: list[str] = field(default_factory=list)

    def __iter__(self) -> Iterator[Pattern]:
        return iter(self.patterns)

    def __len__(self) -> int:
        return len(self.patterns)

    def __getitem__(self, place: int) -> Pattern:
        return self.patterns[place]

    def to_dict(self) -> dict[str, Any]:
        """As `--json` prints it."""
        plain: dict[str, Any] = {"records": self.records}
        if self.records_before is not None:
            plain["records_before"] = self.records_before
        return plain | {"patterns": [pattern.to_dict() for pattern in self.patterns]}


class CountedLog(NamedTuple):
    """A log that has been read once."""

    tally: Tally
    notices: list[str]
    read_again: Callable[[], Iterable[Batch]] = tuple


def patterns(
    data: Any,
    *,
    unlike: Any = None,
    assign: bool = False,
    multiline: bool = True,
    params: Mapping[str, Any] | None = None,
    column: str | Sequence[str] | None = None,
    id_column: str | None = None,
    format: str | None = None,
    encoding: str | None = None,
    on_error: str | None = None,
    memory: int | str | None = None,
    workers: int | None = None,
) -> LogPatterns:
    """Find the kinds of event in a log, and count the records of each.

    >>> import streamcore
    >>> log = ["INFO job 1 took 12 ms", "INFO job 2 took 7 ms", "ERROR job 3 ran out of memory"]
    >>> [(pattern.count, pattern.template) for pattern in streamcore.patterns(log)]
    [(2, 'INFO job <*> took <*> ms'), (1, 'ERROR job <*> ran out of memory')]

    Args:
        data: The log: the path or URL of a file or folder, a list of `Path` objects, an iterable of
            lines, or a table with a column of messages.
        unlike: Another log, in any of those forms. Each pattern then says how it has changed since.
        assign: Also say which pattern each record has.
        multiline: Whether a stack trace, or any other continuation, stays with its first line.
        params: `{"mask": PATTERN}` makes a variable of every field that the regular expression touches.
        column: In a table, the column of the message.
        id_column: In a table, the column that names the records.
        format: The format of the files. By default they are logs, unless they are named as tables.
        encoding: The files' text encoding. By default it is detected.
        on_error: "skip" leaves out the rows of a table that cannot be read.
        memory: The memory to work in, such as "256MB".
        workers: The number of threads. The answer does not depend on it.

    Raises:
        InputError: An option or the log cannot be used. The message says what to do.
    """
    given: dict[str, Any] = {
        "multiline": multiline,
        "params": params,
        "column": column,
        "id_column": id_column,
    }
    given |= {"format": format, "encoding": encoding, "on_error": on_error}
    given |= {"memory": memory, "workers": workers}
    with ExitStack() as scratch:
        log = _count_any(data, given, assign, scratch)
        try:
            other = None if unlike is None else _count_any(unlike, given, False, scratch)
        except InputError as error:
            raise error.at(mention("unlike")) from error
        found, table = find_in(log, other, given)
        if not assign:
            return found
        assignments = [number for _, numbers in assign_records(log, table) for number in numbers.tolist()]
        return replace(found, assignments=assignments)


def keywords_for(paths: Sequence[str], given: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of a job that keeps every kind of event in these files."""
    is_table = any(given.get(name) for name in _COLUMN_OPTIONS) or _TABLES & {*formats_by_name(paths[0])}
    format = given.get("format") or (None if is_table else "log")
    if format == "text":
        format = "log"
    multiline = bool(given.get("multiline")) and format == "log"
    return {**given, "format": format, "multiline": multiline, "objective": "events", "until": 1}


def count_files(
    paths: Sequence[str],
    given: Mapping[str, Any],
    reads_twice: bool = False,
    read: Callable[[Source], Iterable[Batch]] = Source.batches,
) -> CountedLog:
    if all(os.path.isfile(path) and not os.path.getsize(path) for path in paths):
        return CountedLog(Tally.empty(), [])
    job = Job.for_files(paths, **keywords_for(paths, given))
    source = job.open(paths)
    if reads_twice and not source.rereadable:
        spool = Spool()
        return CountedLog(_count(spool.keeping(read(source)), job), source.notices, spool.batches)
    return CountedLog(_count(read(source), job), source.notices, source.batches)


def find_in(
    log: CountedLog, other: CountedLog | None, given: Mapping[str, Any]
) -> tuple[LogPatterns, PatternTable]:
    mask = (given.get("params") or {}).get("mask", "")
    table = PatternTable(log.tally, mask, other.tally.templates if other else None)
    records = int(table.counts.sum())
    notices = [*log.notices, *(other.notices if other else []), *table.notices()]
    if other is None:
        return LogPatterns(table.describe(np.arange(len(table))), records, notices=notices), table
    records_before = round(other.tally.counts.sum())
    return LogPatterns(compare(table, other.tally), records, records_before, notices=notices), table


def assign_records(log: CountedLog, table: PatternTable) -> Iterator[tuple[Batch, Array]]:
    """The records that were counted, with the pattern of each. A log may have grown in the meantime."""
    left = int(table.counts.sum())
    for batch in log.read_again() if left else ():
        batch = batch[:left]
        numbers = table.assign(batch)
        left -= len(batch)
        # The last record of a growing log may have been read before it was whole.
        if (numbers[: len(numbers) - (not left)] < 0).any():
            raise InputError("the log changed while it was read", phrase("Pass a copy of it."))
        yield batch[numbers >= 0], numbers[numbers >= 0]
        if not left:
            return


def tally_in(core_set: CoreSet) -> Tally:
    """The tally in the summary of a log."""
    return add_up([Tally.of(part.items, part.member_counts) for part in core_set.parts])


def _count(batches: Iterable[Batch], job: Job) -> Tally:
    head, batches = peek(batches, job.options)
    return Tally.empty() if head is None else tally_in(replay(batches, job.plan(head)).core_set())


def _count_any(data: Any, given: dict[str, Any], reads_twice: bool, scratch: ExitStack) -> CountedLog:
    if paths := paths_in(data):
        return count_files(paths, given, reads_twice)
    is_lines, data = _starts_with_text(data)
    if not is_lines or not given["multiline"]:
        return _count_items(data, given, reads_twice)
    # Only the reader of files knows where a record starts.
    path = os.path.join(scratch.enter_context(TemporaryDirectory(prefix="streamcore-")), "lines")
    _write_lines(data, path)
    return count_files([path], given | {"format": "log", "encoding": "utf-8"}, reads_twice)


def _count_items(data: Any, given: Mapping[str, Any], reads_twice: bool) -> CountedLog:
    job = Job.for_python(**{**given, "multiline": None, "format": None, "objective": "events", "until": 1})
    converter = job.converter_for(data)
    spool = Spool()
    batches = converter.convert(data, 0)
    tally = _count(spool.keeping(batches) if reads_twice else batches, job)
    return CountedLog(tally, list(converter.notices), spool.batches)


def _starts_with_text(data: Any) -> tuple[bool, Any]:
    """Whether the data is a sequence or a stream of strings, and the same data again."""
    if isinstance(data, Iterator):
        first = list(islice(data, 1))
        return bool(first) and isinstance(first[0], str), chain(first, data)
    return isinstance(data, list | tuple) and bool(data) and isinstance(data[0], str), data


def _write_lines(lines: Iterable[Any], path: str) -> None:
    with open(path, "w", encoding="utf-8", errors="replace", newline="") as file:
        for number, line in enumerate(lines):
            if not isinstance(line, str):
                raise InputError(
                    f"item {number} is not a string, as the first is", "Pass only lines of text."
                )
            if line.strip():
                file.write(line if line.endswith("\n") else line + "\n")
