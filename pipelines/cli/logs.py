"""`streamcore patterns`: the kinds of event in a log, with their counts."""

import json
import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import click

from streamcore.connectors.extras import require_extra
from streamcore.connectors.files.remote import shown as shown_path
from streamcore.connectors.output.assignments import format_of
from streamcore.connectors.output.formulas import watch_for_formulas
from streamcore.connectors.output.pattern_rows import write_pattern_rows
from streamcore.connectors.output.writers import atomic, refuse_overwriting
from streamcore.connectors.source import Source
from streamcore.connectors.text.escaping import printable
from streamcore.errors import InputError, phrase, spell_options
from streamcore.items.batch import Batch
from streamcore.logs.patterns import Pattern
from streamcore.logs.sections import Section, sections_by_change, sections_by_severity
from streamcore.pipelines.capabilities import DASK, require_options
from streamcore.pipelines.cli.flags import as_flag, keywords
from streamcore.pipelines.cli.interrupts import ctrl_c
from streamcore.pipelines.cli.output import write_out
from streamcore.pipelines.cli.terminal import Advance, announce_compiling, progress, say, shown
from streamcore.pipelines.drivers.local.log_patterns import (
    CountedLog,
    LogPatterns,
    assign_records,
    count_files,
    find_in,
    keywords_for,
    tally_in,
)

_MOST_CHARACTERS = 400
_MOST_LINES = 30
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")


def run_patterns(
    paths: Sequence[str],
    unlike: Sequence[str],
    as_json: bool,
    assign: str | None,
    report: str | None,
    scheduler: str | None,
    quiet: bool,
    **given: Any,
) -> None:
    if [*paths, *unlike].count("-") > 1:
        raise InputError("standard input can be read only once", "Pass - only once.")
    refuse_overwriting([assign, report], [*paths, *unlike], unlike)
    if assign:
        format_of(assign)
    if report:
        require_extra("report", "jinja2")
    if scheduler:
        require_options({"assign": assign}, DASK)
    announce_compiling(quiet)
    given = keywords(given)

    log = _count(paths, given, scheduler, quiet, reads_twice=bool(assign))
    other = _count(unlike, given, scheduler, quiet) if unlike else None
    found, table = find_in(log, other, given)
    # No file of a partial answer should pass for a whole one.
    if assign and not ctrl_c.pressed:
        with (
            atomic(assign, compress=True) as file,
            watch_for_formulas(file, assign, found.notices) as watched,
        ):
            write_pattern_rows(watched, assign, assign_records(log, table))
    if report and not ctrl_c.pressed:
        _write_report(report, found, paths)
    plain = found.to_dict() | ({"partial": True} if ctrl_c.pressed else {})
    text = json.dumps(plain) + "\n" if as_json else "".join(_listing(found))
    if write_out(lambda stream: stream.write(text.encode())) and not quiet:
        for notice in found.notices:
            say(phrase("notice: {}", notice))
        say(_summary(found))
    if ctrl_c.pressed:
        raise click.exceptions.Exit(1)


def _count(
    paths: Sequence[str], given: dict[str, Any], scheduler: str | None, quiet: bool, reads_twice: bool = False
) -> CountedLog:
    if scheduler:
        from streamcore.pipelines.cli.runtimes.dask_job import core_set_on_cluster

        core_set, notices = core_set_on_cluster(scheduler, paths, quiet, **keywords_for(paths, given))
        return CountedLog(tally_in(core_set), notices)
    with progress(quiet) as advance:
        return count_files(paths, given, reads_twice, partial(_read, advance=advance))


def _read(source: Source, advance: Advance) -> Iterator[Batch]:
    """A pipe, as from `tail -f`, may never end. So there Ctrl-C ends the log, and not the command."""
    if source.rereadable:
        yield from shown(source, advance, "reading")
        return
    with ctrl_c.wind_down("listing the patterns so far", raises=False):
        for batch in shown(source, advance, "reading"):
            yield batch
            if ctrl_c.pressed:
                return


def _write_report(path: str, found: LogPatterns, inputs: Sequence[str]) -> None:
    from streamcore.connectors.output.pattern_report import render_patterns

    name = "standard input" if inputs[0] == "-" else shown_path(inputs[0])
    if len(inputs) > 1:
        name += f" and {len(inputs) - 1:,} more"
    notices = [spell_options(notice, as_flag) for notice in found.notices]
    page = render_patterns(found.patterns, name, found.records_before, notices)
    with atomic(path) as file:
        file.write(page.encode())


def _listing(found: LogPatterns) -> Iterator[str]:
    is_compared = found.records_before is not None
    sections = (sections_by_change if is_compared else sections_by_severity)(found.patterns)
    width = max(
        (len(_count_of(pattern)) for section in sections for _, pattern in section.patterns), default=0
    )
    for place, section in enumerate(sections):
        if place:
            yield "\n"
        yield f"{_heading(section)}\n"
        for _, pattern in section.patterns:
            yield f"  {_count_of(pattern):>{width}}  {_shorten(pattern.template)}\n"
            for line in _examples(pattern):
                yield f"  {'':{width}}    {line}\n"


def _heading(section: Section) -> str:
    records = f", {_counted(section.records, 'record')}" if section.records else ""
    return f"{section.title}: {_counted(len(section.patterns), 'pattern')}{records}"


def _count_of(pattern: Pattern) -> str:
    return f"{pattern.count:,}" if pattern.before is None else f"{pattern.before:,} -> {pattern.count:,}"


def _examples(pattern: Pattern) -> Iterator[str]:
    """The first record with its stack trace, and the first line of the last."""
    is_single = (pattern.count or pattern.before) == 1
    first, *rest = pattern.example.splitlines() or [""]
    if len(rest) > _MOST_LINES:
        kept = _MOST_LINES // 2
        rest[kept:-kept] = [f"[{len(rest) - 2 * kept:,} more lines, which --json and --report show]"]
    yield f"{'only' if is_single else 'first':5}  {_shorten(first)}"
    for line in rest:
        yield f"{'':5}  {_shorten(line)}".rstrip()
    if not is_single:
        last, *_ = pattern.last_example.splitlines() or [""]
        yield f"{'last':5}  {_shorten(last)}"


def _shorten(line: str) -> str:
    line = _COLOUR.sub("", line).expandtabs(4)
    if len(line) > _MOST_CHARACTERS:
        # The end of a template may name the exception.
        line = f"{line[: _MOST_CHARACTERS - 100]} [...] {line[-90:]}"
    return printable(line)


def _summary(found: LogPatterns) -> str:
    present = [pattern for pattern in found.patterns if pattern.count]
    errors = sum(pattern.severity in ("error", "fatal") for pattern in present)
    summary = f"read {_counted(found.records, 'record')}, and found {_counted(len(present), 'pattern')}"
    if found.records_before is None:
        return f"{summary}, {errors or 'none'} of them errors"
    same = sum(pattern.change == "same" for pattern in present)
    return f"{summary}, {same or 'none'} of them about as frequent as before"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
