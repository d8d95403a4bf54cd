"""`streamcore select`: a replay of files, with progress, checkpoints and Ctrl-C."""

import signal
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from streamcore.connectors.output.assignments import format_of
from streamcore.connectors.output.examples import RecordSample
from streamcore.connectors.source import Source
from streamcore.connectors.storage.spool import Spool
from streamcore.engines.selection import LocalDriver
from streamcore.errors import InputError
from streamcore.items.batch import Batch
from streamcore.items.columns import kind_of
from streamcore.pipelines.cli.flags import keywords
from streamcore.pipelines.cli.output import Outcome, Output, files_named
from streamcore.pipelines.cli.terminal import Advance, progress
from streamcore.pipelines.drivers.local.assigning import assign_to_file
from streamcore.pipelines.drivers.local.checkpoints import Checkpoint
from streamcore.pipelines.drivers.local.replay import Watcher, replay
from streamcore.pipelines.preparing import (
    open_source,
    options_from,
    plan_for,
    read_initial,
    with_count,
    with_examples,
)
from streamcore.plan import peek
from streamcore.results.assignment import require_assignable
from streamcore.results.certificate import certify, require_certifiable
from streamcore.validation import number


def run_select(paths: Sequence[str], given: dict[str, Any]) -> int:
    certifying, checkpoint, every = (
        given.pop("certify"),
        given.pop("checkpoint"),
        given.pop("checkpoint_every"),
    )
    if every is not None and checkpoint is None:
        raise InputError("--checkpoint-every needs a file to write. Pass --checkpoint FILE.")
    every = number("--checkpoint-every", 60 if every is None else every, strict=False)
    if (assigning := given.pop("assign")) is not None:
        format_of(assigning)
    output = Output.taken_from(given, [*paths, *files_named(given)], checkpoint, assigning)
    initial, vectors = given.pop("initial"), given.pop("vectors")
    source, options = open_source(paths, options_from(**keywords(given)), vectors)
    for option, wanted in (("--certify", certifying), ("--checkpoint", checkpoint)):
        if wanted and not source.rereadable:
            raise InputError(
                f"{option} needs to read the input again, which a pipe does not allow. Pass a file."
            )

    with progress(output.quiet) as advance:
        options, known = with_count(options, source), read_initial(initial, source, options)
        options = with_examples(options, lambda path: read_initial(path, source, options))
        run = _Run(source, advance)
        with run.catching_ctrl_c():
            head, batches = peek(run.watched(source.batches(), "reading"), options)
            if head is None:
                raise KeyboardInterrupt
            plan = plan_for(source, options, head, known, output.wants_baseline)
            is_text = options.embed or vectors or kind_of(head.data[0]) in ("text", "log")
            sample = RecordSample(plan, head) if output.report and is_text and not options.mix else None
            del head
            if certifying:
                require_certifiable(plan)
            if assigning:
                require_assignable(plan)
            if checkpoint:
                others = [*filter(None, [vectors])]
                batches = run.resumed(Checkpoint(checkpoint, every, others, source, plan), batches)
            # A pipe cannot be read again, and texts should not be embedded twice.
            costly = (assigning or certifying) and (options.embed or not source.rereadable)
            spool = Spool() if costly and not (run.checkpoint and run.checkpoint.found) else None
            again = spool.batches if spool else source.batches
            batches = spool.keeping(batches) if spool else batches
            stream = replay(sample.watched(batches) if sample else batches, plan, run)
            partial = run.stopped
            advance("finishing", 0, None)
            answer = stream.answer(advance)
            outcome = Outcome(
                answer,
                source.layout,
                source.records,
                source.skipped,
                run.notices + source.notices,
                partial,
                sample,
            )
            if certifying and not run.stopped:
                result = certify(answer, run.watched(again(), "certifying"))
                outcome = outcome if run.stopped else replace(outcome, answer=replace(answer, result=result))
        # A file that is cut short is of no use, so here Ctrl-C stops at once.
        if assigning and not run.stopped:
            total = outcome.answer.result.items
            counted = assign_to_file(
                assigning, outcome.answer, again, lambda done: advance("assigning", done, total)
            )
            outcome = replace(outcome, answer=counted)
    output.deliver(outcome, stream.core_set)
    if run.checkpoint and not partial:
        run.checkpoint.remove()
    return int(partial or (certifying and not outcome.answer.result.certified))


class _Run(Watcher):
    """Shows progress, writes checkpoints and listens for Ctrl-C while the replay runs."""

    def __init__(self, source: Source, advance: Advance) -> None:
        self._source, self._advance = source, advance
        self._interrupted = False
        self.stopped = False
        """Whether Ctrl-C cut something short."""
        self.checkpoint: Checkpoint | None = None
        self.notices: list[str] = []

    @contextmanager
    def catching_ctrl_c(self) -> Iterator[None]:
        """The first Ctrl-C ends the stream at the next batch. A second one ends the process."""

        def interrupt(*_: Any) -> None:
            self._interrupted = True
            signal.signal(signal.SIGINT, signal.default_int_handler)

        before = signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, before)

    def watched(self, batches: Iterable[Batch], doing: str) -> Iterator[Batch]:
        source = self._source
        try:
            for batch in batches:
                self._advance(f"{doing} {source.records:,} records", source.bytes_read, source.bytes_total)
                yield batch
                if self._interrupted:
                    break
        except InputError:
            # Ctrl-C also ends the program that feeds a pipe, perhaps in the middle of a record.
            if not self._interrupted:
                raise
        self.stopped = self._interrupted

    def resumed(self, checkpoint: Checkpoint, batches: Iterator[Batch]) -> Iterator[Batch]:
        self.checkpoint = checkpoint
        if checkpoint.found is None:
            return batches
        place = checkpoint.found.resume["checkpoint"]
        self.stream, self.blocks = checkpoint.found.stream, place["blocks"]
        after = f"block {self.blocks:,}" if self.blocks else f"record {checkpoint.found.records:,}"
        self.notices.append(f"resumed from the checkpoint, after {after}.")
        return (
            batches
            if place["position"] is None
            else self.watched(self._source.batches(place["position"]), "reading")
        )

    def after_batch(self, stream: LocalDriver) -> None:
        if self.checkpoint and (self.checkpoint.is_due or self._interrupted):
            self.checkpoint.write(stream)

    def after_block(self, stream: LocalDriver, done: int, of: int) -> bool:
        self._advance("compressing blocks", done, of)
        if self.stopped:
            return True  # These are the blocks of just what was read, and no run could resume from them.
        self.stopped = self._interrupted and done < of
        if self.checkpoint and (self.checkpoint.is_due or self.stopped):
            self.checkpoint.write(stream, done)
        return not self.stopped
