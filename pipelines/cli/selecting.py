"""`streamcore select`: a replay of files, with progress, checkpoints and Ctrl-C."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

from streamcore.connectors.formats.annotating import require_annotatable
from streamcore.connectors.output.assignments import format_of
from streamcore.connectors.output.examples import RecordSample
from streamcore.connectors.source import Source
from streamcore.connectors.storage.solved import SolvedParts
from streamcore.connectors.storage.spool import Spool
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.pipelines.cli.cleaning import OtherRecords, saved_pipes
from streamcore.pipelines.cli.flags import keywords
from streamcore.pipelines.cli.interrupts import ctrl_c
from streamcore.pipelines.cli.output import Outcome, Output, files_named
from streamcore.pipelines.cli.terminal import Advance, progress
from streamcore.pipelines.drivers.local.assigning import assign_to_file
from streamcore.pipelines.drivers.local.certifying import certify_files
from streamcore.pipelines.drivers.local.checkpoints import Checkpoint, sole_use_of
from streamcore.pipelines.drivers.local.cleaning import open_cleaned
from streamcore.pipelines.drivers.local.driver import LocalDriver
from streamcore.pipelines.drivers.local.passes.preparing import Preparation, option_needing_passes
from streamcore.pipelines.drivers.local.replay import Watcher, replay
from streamcore.pipelines.job import Job
from streamcore.plan import Plan
from streamcore.planning.head import peek
from streamcore.results.assignment import require_assignable
from streamcore.results.certificate import is_worth_certifying, require_certifiable
from streamcore.validation import number


@dataclass(frozen=True)
class _Request:
    """What the command is asked for besides its job."""

    output: Output
    certify: bool
    assign: str | None
    checkpoint: str | None
    checkpoint_every: float
    vectors: str | None
    others: OtherRecords

    @staticmethod
    def take_from(given: dict[str, Any], paths: Sequence[str]) -> "_Request":
        """Check these options, and leave only the job's in `given`."""
        checkpoint = given.pop("checkpoint")
        every = given.pop("checkpoint_every")
        if every is not None and checkpoint is None:
            raise InputError("--checkpoint-every needs a file to write. Pass --checkpoint FILE.")
        every = number("--checkpoint-every", 60 if every is None else every, strict=False)
        assign = given.pop("assign")
        if assign is not None:
            format_of(assign)
        others = OtherRecords.take_from(given)
        output = Output.take_from(given, [*paths, *files_named(given)], checkpoint, assign, *others)
        return _Request(output, given.pop("certify"), assign, checkpoint, every, given["vectors"], others)

    def check_job(self, job: Job) -> None:
        option = option_needing_passes(job.options)
        if option and (self.checkpoint or self.output.save):
            problem = phrase("{} depends on the whole input, which a saved state does not hold", option)
            raise InputError(problem, "Leave out --save and --checkpoint.")

    def check_source(self, source: Source) -> None:
        if self.output.annotate:
            require_annotatable(source.layout)
        for option, wanted in (("--certify", self.certify), ("--checkpoint", self.checkpoint)):
            if wanted and not source.rereadable:
                problem = f"{option} needs to read the input again, which a pipe does not allow"
                raise InputError(problem, "Pass a file.")

    def check_plan(self, plan: Plan) -> None:
        if self.certify:
            require_certifiable(plan)
        if self.assign:
            require_assignable(plan)


def run_select(paths: Sequence[str], given: dict[str, Any]) -> int:
    request = _Request.take_from(given, paths)
    with sole_use_of(request.checkpoint) if request.checkpoint else nullcontext():
        return _select(paths, given, request)


def _select(paths: Sequence[str], given: dict[str, Any], request: _Request) -> int:
    job = Job.for_files(paths, **keywords(given))
    request.check_job(job)
    request.others.check(job)
    with progress(request.output.quiet) as advance:
        # A checkpoint is refused for a pipe, which would hold other records in the next run.
        saves_pipes = (job.options.cleans_first or request.others.rest) and not request.checkpoint
        job, source, findings = open_cleaned(
            job, saved_pipes(paths, advance) if saves_pipes else paths, advance
        )
        request.check_source(source)
        job = job.with_count(source).with_reference_files(source)
        run = _Run(job, source, request, advance)
        stream, outcome = run.select()
        if request.certify and not run.stopped:
            outcome = run.certify(outcome)
        if request.assign and not run.stopped:
            outcome = run.assign(outcome, request.assign)
        if not run.stopped:
            outcome = request.others.save(job, findings, source, outcome)
    request.output.deliver(outcome, stream.core_set)
    if run.stopped:
        return 1
    if run.checkpoint:
        run.checkpoint.remove()
    return int(request.certify and not outcome.answer.result.certified)


class _Run(Watcher):
    """The passes over the input. It shows progress, writes checkpoints and listens for Ctrl-C."""

    def __init__(self, job: Job, source: Source, request: _Request, advance: Advance) -> None:
        self._job = job
        self._source = source
        self._request = request
        self._advance = advance
        self._read_again: Callable[[], Iterable[Batch]] = source.batches
        self._notices: list[str] = []
        self._solved: SolvedParts | None = None
        self.stopped = False
        """Whether Ctrl-C cut something short."""
        self.checkpoint: Checkpoint | None = None

    def select(self) -> tuple[LocalDriver, Outcome]:
        """The first pass."""
        source = self._source
        # Until there is a batch there is no answer, so Ctrl-C simply ends the run.
        preparation = self._prepare()
        batches = _wait_for_first(iter(preparation.for_selecting()))
        with ctrl_c.wind_down("picking among the records read so far", raises=False):
            plan, batches, sample = self._start(batches)
            batches = self._keep_if_needed(self._resume(plan, batches))
            stream = replay(sample.watched(batches) if sample else batches, plan, self)
        self.stopped = ctrl_c.pressed
        partial = self.stopped
        self._advance("finishing", 0, None)
        answer = stream.answer(self._advance, self._solved)
        if self._solved and self._solved.reused:
            self._notices.append(f"the checkpoint had {self._solved.reused:,} of the solving steps done.")
        if not (self.checkpoint and self.checkpoint.found):  # A resumed run has not counted all the groups.
            answer = preparation.explain(answer)
        notices = self._notices + source.notices
        can_certify = source.rereadable and not partial and is_worth_certifying(plan)
        return stream, Outcome(
            answer, source.layout, source.records, source.skipped, notices, partial, sample, can_certify
        )

    def certify(self, outcome: Outcome) -> Outcome:
        """After Ctrl-C the outcome stays as it was, without a certificate."""
        try:
            with ctrl_c.wind_down("writing the picks without a certificate"):
                result = certify_files(
                    outcome.answer, self._watch(self._read_again(), "certifying"), self._advance
                )
        except KeyboardInterrupt:
            self.stopped = True
        if self.stopped:
            return outcome
        return replace(outcome, answer=replace(outcome.answer, result=result))

    def assign(self, outcome: Outcome, path: str) -> Outcome:
        def show(done: int) -> None:
            self._advance("assigning", done, outcome.answer.result.items)

        return replace(outcome, answer=assign_to_file(path, outcome.answer, self._read_again, show))

    def _prepare(self) -> Preparation:
        source = self._source
        if not option_needing_passes(self._job.options):
            return Preparation(self._job, source.batches(), None)

        def read() -> Iterator[Batch]:
            for batch in source.batches():
                self._show("reading")
                yield batch

        preparation = Preparation(self._job, read(), read if source.rereadable else None)
        self._job = preparation.job
        self._read_again = preparation.batches
        return preparation

    def _start(self, batches: Iterator[Batch]) -> tuple[Plan, Iterator[Batch], RecordSample | None]:
        """The plan, all the batches, and the sample of texts that a report shows beside the picks."""
        job = self._job
        output = self._request.output
        head, batches = peek(self._watch(batches, "reading"), job.options)
        if head is None:
            raise KeyboardInterrupt  # A source without items raises, so only Ctrl-C leaves none.
        plan = job.plan(head, self._source.layout.names, keeps_baseline=output.wants_baseline)
        self._request.check_plan(plan)
        return plan, batches, RecordSample.if_text(plan, head, bool(job.vectors)) if output.report else None

    def _keep_if_needed(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        """For a later pass the items wait on disk, if they come from a pipe or through a costly stage."""
        has_later_pass = self._request.assign or self._request.certify
        is_cheap = self._source.rereadable and not self._job.stages.costly
        starts_midway = self.checkpoint and self.checkpoint.found
        if not has_later_pass or is_cheap or starts_midway:
            return batches
        spool = Spool()
        self._read_again = spool.batches
        return spool.keeping(batches)

    def _watch(self, batches: Iterable[Batch], doing: str) -> Iterator[Batch]:
        try:
            for batch in batches:
                self._show(doing)
                yield batch
                if ctrl_c.pressed:
                    break
        except InputError:
            # Ctrl-C also ends the program that feeds a pipe, perhaps in the middle of a record.
            if not ctrl_c.pressed:
                raise
        self.stopped = ctrl_c.pressed

    def _show(self, doing: str) -> None:
        source = self._source
        self._advance(f"{doing} {source.records:,} records", source.bytes_read, source.bytes_total)

    def _resume(self, plan: Plan, batches: Iterator[Batch]) -> Iterator[Batch]:
        """Open the checkpoint, if one was asked for, and give the batches that it does not account for."""
        request = self._request
        if not request.checkpoint:
            return batches
        others = [request.vectors] if request.vectors else []
        checkpoint = Checkpoint(request.checkpoint, request.checkpoint_every, others, self._source, plan)
        self.checkpoint = checkpoint
        if checkpoint.found is None:
            return batches
        place = checkpoint.found.resume["checkpoint"]
        self.stream, self.blocks = checkpoint.found.stream, place["blocks"]
        after = f"block {self.blocks:,}" if self.blocks else f"record {checkpoint.found.records:,}"
        self._notices.append(f"resumed from the checkpoint, after {after}.")
        if place["position"] is None:
            return batches
        return self._watch(self._source.batches(place["position"]), "reading")

    def after_batch(self, stream: LocalDriver) -> None:
        if self.checkpoint and (self.checkpoint.is_due or ctrl_c.pressed):
            self.checkpoint.write(stream)

    def after_last_batch(self, stream: LocalDriver) -> None:
        """Solving may take far longer than reading did, so the checkpoint does not wait until it is due."""
        if not self.checkpoint:
            return
        if self.checkpoint.is_behind:
            self.checkpoint.write(stream)
        if stream.held and not self.stopped:
            self._solved = self.checkpoint.solved_parts()

    def after_block(self, stream: LocalDriver, done: int, of: int) -> bool:
        self._advance("compressing blocks", done, of)
        if self.stopped:
            return True  # These are the blocks of just what was read, and no run could resume from them.
        self.stopped = ctrl_c.pressed and done < of
        if self.checkpoint and (self.checkpoint.is_due or self.stopped or done == of):
            self.checkpoint.write(stream, done)
        return not self.stopped


def _wait_for_first(batches: Iterator[Batch]) -> Iterator[Batch]:
    """The same batches, once the first of them has been read."""
    return chain(iter([next(batches)]), batches)
