"""`streamcore clean`: write the kept records, say why the others went, and sum up."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from streamcore.connectors.extras import require_extra
from streamcore.connectors.files.listing import ListedFile
from streamcore.connectors.files.pipes import save_pipes
from streamcore.connectors.formats import format_named
from streamcore.connectors.formats.layout import Layout
from streamcore.connectors.output.assignments import format_of
from streamcore.connectors.output.converting import save_records
from streamcore.connectors.output.dropped import write_dropped
from streamcore.connectors.output.formulas import watch_for_formulas
from streamcore.connectors.output.writers import atomic, refuse_overwriting, write_records
from streamcore.connectors.source import Source
from streamcore.errors import InputError, phrase, spell_options
from streamcore.pipelines.cleaning.passes import Findings
from streamcore.pipelines.cleaning.rereading import (
    Batches,
    DroppedLister,
    records_not_picked,
    records_where,
    reread,
)
from streamcore.pipelines.cli.flags import as_flag, keywords
from streamcore.pipelines.cli.output import Outcome, files_named, write_out
from streamcore.pipelines.cli.terminal import Advance, announce_compiling, progress, say
from streamcore.pipelines.drivers.local.cleaned import list_cleaned
from streamcore.pipelines.drivers.local.cleaning import find_in_files, require_rereadable_vectors
from streamcore.pipelines.job import Job


@dataclass(frozen=True)
class CleanOutput:
    """Where the kept records and the findings are to go."""

    json: bool
    output: str | None
    dropped: str | None
    report: str | None
    quiet: bool

    @staticmethod
    def take_from(given: dict[str, Any], inputs: Sequence[str]) -> "CleanOutput":
        """Remove these options from `given`, and refuse now what would fail after all the work."""
        output = CleanOutput(*(given.pop(name) for name in ("json", "output", "dropped", "report", "quiet")))
        refuse_overwriting([output.output, output.dropped, output.report], inputs, files_named(given))
        if output.dropped:
            format_of(output.dropped, "dropped")
        if output.report:
            require_extra("report", "jinja2")
        announce_compiling(output.quiet)
        return output

    def deliver(self, job: Job, findings: Findings) -> None:
        source = findings.source
        assert source is not None
        batches = reread(source, findings.records)
        kept = records_where(batches, findings.is_kept, findings.kept)
        layout = source.layout
        notices = [*findings.reading_notices, *findings.warnings]
        if self.output:
            notices += save_records(self.output, kept, layout)
        if self.dropped:
            notices += save_dropped(self.dropped, job, findings, batches)
        if self.report:
            from streamcore.pipelines.cleaning.pairs import render_findings

            page = render_findings(findings, batches, layout, [spell_options(n, as_flag) for n in notices])
            with atomic(self.report) as file:
                file.write(page.encode())
        listening = True
        if self.json:
            result = list_cleaned(findings, batches, job).to_dict()
            result["notices"] = [spell_options(notice, as_flag) for notice in notices]
            listening = write_out(lambda stream: stream.write(json.dumps(result).encode() + b"\n"))
        elif not self.output:
            listening = write_out(lambda stream: write_records(stream, kept, layout))
        if listening and not self.quiet:
            for line in self._sum_up(job, findings, layout, notices):
                say(line)

    def _sum_up(self, job: Job, findings: Findings, layout: Layout, notices: list[str]) -> Iterator[str]:
        for notice in notices:
            yield phrase("notice: {}", notice)
        skipped = f", skipped {findings.skipped:,}" if findings.skipped else ""
        yield f"kept {findings.kept:,} of {findings.records:,} records{skipped}: {layout.description}"
        counts = [f"{count:,} {reason}" for reason, count in findings.counts.items() if count]
        yield f"dropped {sum(findings.counts.values()):,}: {', '.join(counts)}" if counts else "dropped none"
        if job.options.model:
            yield f"model: {job.options.model}"
        if findings.threshold is None:
            yield "only exact copies were looked for. For near-copies, name texts or vectors with --column."
        else:
            advice = "" if self.report else " To see the pairs nearest to it, pass --report FILE.html."
            yield f"compared by {findings.method}, with a threshold of {findings.threshold:g}.{advice}"
        if not (self.json or self.output or format_named(layout.format).text):
            yield "the input is not text, so these are ids. For the records, pass -o FILE."


class OtherRecords(NamedTuple):
    """The files that `select` writes of the records that it did not pick."""

    dropped: str | None
    rest: str | None

    @staticmethod
    def take_from(given: dict[str, Any]) -> "OtherRecords":
        others = OtherRecords(given.pop("dropped"), given.pop("rest"))
        if others.dropped:
            format_of(others.dropped, "dropped")
        return others

    def check(self, job: Job) -> None:
        if self.dropped and not job.options.cleans_first:
            raise InputError("--dropped lists what cleaning drops", "Pass --clean too.")
        if self.rest:
            require_rereadable_vectors(job)

    def save(self, job: Job, findings: Findings | None, source: Source, outcome: Outcome) -> Outcome:
        """`source` reads the input as the job does. The outcome gets any notices."""
        notices = [*outcome.notices, *(findings.warnings if findings else ())]
        if self.rest:
            answer = outcome.answer
            rest = records_not_picked(reread(source, outcome.records), answer.picks)
            notices += save_records(self.rest, rest, outcome.layout or source.layout)
        if self.dropped and findings:
            assert findings.source is not None
            notices += save_dropped(self.dropped, job, findings, reread(findings.source, findings.records))
        return replace(outcome, notices=notices)


def run_clean(paths: Sequence[str], given: dict[str, Any]) -> None:
    output = CleanOutput.take_from(given, [*paths, *files_named(given)])
    job = Job.for_files(paths, **keywords(given), k=1, clean=True)
    with progress(output.quiet) as advance:
        findings = find_in_files(job, saved_pipes(paths, advance), advance)
    output.deliver(job, findings)


def saved_pipes(paths: Sequence[str], advance: Advance) -> list[str | ListedFile]:
    return save_pipes(paths, lambda size: advance(f"taking in {size / 2**20:,.0f} MB", 0, None))


def save_dropped(path: str, job: Job, findings: Findings, batches: Batches) -> list[str]:
    """It gives any notices."""
    notices: list[str] = []
    lister = DroppedLister(findings, batches if job.options.id_column else None)
    with atomic(path, compress=True) as file, watch_for_formulas(file, path, notices) as watched:
        write_dropped(watched, path, lister.rows(), lister.are_text)
    return notices
