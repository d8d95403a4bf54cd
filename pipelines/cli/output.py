"""What every command does with its answer: write the files, print the picks, and sum up."""

import io
import json
import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

from streamcore.connectors.extras import require_extra
from streamcore.connectors.formats import format_named
from streamcore.connectors.formats.annotating import annotate
from streamcore.connectors.formats.base import Layout, write_ids
from streamcore.connectors.output.converting import save_records
from streamcore.connectors.output.examples import RecordSample
from streamcore.connectors.output.writers import atomic, refuse_overwriting, write_records
from streamcore.connectors.storage.states import State
from streamcore.engines.choose import streaming_engine
from streamcore.engines.core_sets import CoreSet
from streamcore.errors import InputError, phrase, spell_options
from streamcore.objectives.choice import weight_tables
from streamcore.pipelines.cli.flags import OUTPUT, RECORD_FILES, as_flag, keywords
from streamcore.pipelines.cli.summary import summary
from streamcore.pipelines.cli.terminal import announce_compiling, say
from streamcore.results.answer import Answer
from streamcore.results.result import Result


@dataclass(frozen=True)
class Outcome:
    """An answer, with what the reader knows about its input."""

    answer: Answer
    layout: Layout | None
    """None where the items came from Python, which prints as ids."""
    records: int
    skipped: int
    notices: Sequence[str] = ()
    partial: bool = False
    sample: RecordSample | None = None
    """Records for the report to show beside the picks."""
    can_certify: bool = False
    """Whether the same command would prove a useful bound, were it given `--certify`."""

    @property
    def result(self) -> Result:
        result, skipping = self.answer.result, self.skipped or self.answer.plan.options.on_error == "skip"
        notices = [*self.notices, *result.notices]
        return replace(
            result, skipped=self.skipped if skipping else None, partial=self.partial or None, notices=notices
        )


@dataclass(frozen=True)
class Output:
    """Where the answer is to go."""

    json: bool
    output: str | None
    annotate: bool
    save: str | None
    report: str | None
    quiet: bool

    @staticmethod
    def take_from(given: dict[str, Any], inputs: Sequence[str], *other_outputs: str | None) -> "Output":
        """Remove the output options from `given`, and refuse now what would fail after all the work."""
        output = Output(**{name: given.pop(name) for name in OUTPUT})
        refuse_overwriting(
            [output.output, output.save, output.report, *other_outputs], inputs, files_named(given)
        )
        if output.report:
            require_extra("report", "matplotlib", "jinja2")
        announce_compiling(output.quiet)
        return output

    @property
    def wants_baseline(self) -> bool:
        """A saved core-set keeps them too, so that `merge` can make a report."""
        return bool(self.report or self.save)

    def deliver(
        self,
        outcome: Outcome,
        core_set: Callable[[], CoreSet],
        origins: tuple[bytes, ...] = (),
        *,
        keep_partial: bool = False,
    ) -> None:
        """Unless it was asked for, a partial answer is only printed: no file should pass for a whole one."""
        result = outcome.result
        to_files = keep_partial or not outcome.partial
        written = _annotate(outcome, result) if self.annotate else outcome
        if to_files:
            if self.save:
                _save_state(self.save, outcome, core_set(), origins)
            if self.output:
                result.notices.extend(_save_picks(self.output, written))
            if self.report:
                _save_report(self.report, outcome, result)
        prints_picks = not self.json and not (self.output and to_files)
        listening = True
        if self.json:
            listening = write_out(lambda stream: stream.write(json.dumps(result.to_dict()).encode() + b"\n"))
        elif prints_picks:
            listening = write_out(lambda stream: _print_picks(stream, written))
        if listening and not self.quiet:
            _sum_up(outcome, result, prints_picks and to_files)
        elif not to_files:
            say("interrupted: this answer is partial.")


def write_out(write: Callable[[BinaryIO], object]) -> bool:
    """Write to standard output. False if the reader has gone, as `| head` does, which is no fault."""
    stream = sys.stdout.buffer
    if isinstance(stream, io.RawIOBase):
        # Under PYTHONUNBUFFERED, a write may take only some of the bytes, and say nothing.
        stream = open(stream.fileno(), "wb", closefd=False)  # noqa: SIM115
    try:
        write(stream)
        stream.flush()
    except OSError as error:
        # Python flushes once more as it exits, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise
        return False
    return True


def files_named(given: dict[str, Any]) -> list[str]:
    """The inputs that options name, which no output may replace."""
    params = keywords(given)["params"]
    weights = [params[name] for name in weight_tables(params)]
    vectors = [given["vectors"]] if given.get("vectors") else []
    return weights + vectors + [path for name in RECORD_FILES for path in given.get(name) or ()]


def _annotate(outcome: Outcome, result: Result) -> Outcome:
    """The work is done by now, so picks that can take no columns are written without them."""
    try:
        picks, layout = annotate(outcome.answer.picks, outcome.layout, result)
    except InputError as error:
        result.notices.append(phrase("{}.", error.problem))
        return outcome
    return replace(outcome, answer=replace(outcome.answer, picks=picks), layout=layout)


def _save_state(path: str, outcome: Outcome, core_set: CoreSet, origins: tuple[bytes, ...]) -> None:
    plan = outcome.answer.plan
    core_set = streaming_engine(plan).prepare_to_save(core_set, outcome.answer, max(1, len(origins)))
    state = State.saved(core_set, plan, outcome.layout, outcome.records, outcome.skipped, origins)
    with atomic(path) as file:
        file.write(state.to_bytes())


def _save_picks(path: str, outcome: Outcome) -> list[str]:
    """It gives any notices."""
    if outcome.layout:
        return save_records(path, outcome.answer.picks, outcome.layout)
    with atomic(path, compress=True) as file:
        write_ids(file, outcome.answer.result.ids)
    return []


def _save_report(path: str, outcome: Outcome, result: Result) -> None:
    from streamcore.connectors.output.report import write_report

    notices = [spell_options(notice, as_flag) for notice in result.notices]
    answer = replace(outcome.answer, result=replace(result, notices=notices))
    write_report(path, answer, outcome.layout, outcome.sample)


def _print_picks(stream: BinaryIO, outcome: Outcome) -> None:
    if outcome.layout is None:
        write_ids(stream, outcome.answer.result.ids)
    else:
        write_records(stream, outcome.answer.picks, outcome.layout)


def _sum_up(outcome: Outcome, result: Result, printed_picks: bool) -> None:
    layout = outcome.layout
    for line in summary(result, layout, outcome.answer.plan, outcome.can_certify):
        say(line)
    if printed_picks and layout and not format_named(layout.format).text:
        say("the input is not text, so these are ids. For the records, pass -o FILE.")
