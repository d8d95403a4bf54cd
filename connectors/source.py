"""Files and pipes as one stream of numbered batches."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import chain, groupby, repeat
from typing import Any, NamedTuple, TypeVar

import numpy as np

from streamcore.compute.threads import ordered_map
from streamcore.connectors.files.inputs import MAX_RECORD, Chunk
from streamcore.connectors.files.listing import ListedFile
from streamcore.connectors.files.places import Opener, Place
from streamcore.connectors.files.streams import Unreadable
from streamcore.connectors.formats.base import NO_RECORDS, Format, Parsed
from streamcore.connectors.formats.bundles import bundles, parse_together
from streamcore.connectors.formats.examining import examined
from streamcore.connectors.formats.tabular import with_statistics
from streamcore.connectors.skipping import Skipper
from streamcore.connectors.stages.base import drops_by_reason
from streamcore.connectors.stages.chain import NO_STAGES, Stages
from streamcore.connectors.tables.imputing import Imputer, ParsedChunk
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.options import Options

Out = TypeVar("Out", Parsed, tuple[int, int])
_LONG_GAP = "over 64 MiB of lines in a row are blank or comments", "Remove them."


class Split(NamedTuple):
    """A part of one input that can be read by itself. For a graph, the only split stands for all inputs."""

    input: int
    """The input's place among the paths."""
    start: int
    stop: int | None


class _Origin(NamedTuple):
    """Where some records came from."""

    input: int
    line: int | None
    """None for a bundle of shards."""
    starts: Array | None
    records: int
    resume: list[int]
    """The input, the position and the line that follow them."""


class Source:
    """The records of `paths`, one input after another: files, URLs, folders, patterns, or "-" for a pipe.

    Construction reads each input's head, and raises `InputError` for one that cannot be used.
    `opener` opens a path as raw bytes that can seek, for other file systems than the local one.
    `choice` is another source's choice of columns, as its layout holds it. With either, it sees only
    a part of the stream, so it fills holes only if the choice holds the statistics to do so.
    Every batch passes through `stages` here, where a fault that they find can still be given its line.
    """

    def __init__(
        self,
        paths: Sequence[str | ListedFile],
        options: Options,
        opener: Opener | None = None,
        choice: Mapping[str, Any] | None = None,
        stages: Stages = NO_STAGES,
    ) -> None:
        if not paths:
            raise InputError("there is no input", "Name a file, or - for standard input.")
        if list(paths).count("-") > 1:
            raise InputError("standard input can be read only once", "Pass - only once.")
        self.stages = stages
        self.counts = Counter[str]()
        """What the stages have counted in this pass."""
        self._options = stages.reader_options(options)
        self._notices: list[str] = []
        self._formats = examined(paths, self._options, opener, choice, self._notices)
        self.layout = self._formats[0].layout
        columns = getattr(self._formats[0], "columns", None)
        self._imputer = Imputer(columns, self._options, surveys=opener is None and choice is None)
        self.count = _total([format.count for format in self._formats])
        """The number of records, where every input's header declares it."""
        self.bytes_total = _total([format.input.size for format in self._formats])
        self.rereadable = self.bytes_total is not None
        self.records = 0
        """The record numbers used so far, skipped ones included. In a graph, the nodes so far."""
        self.skipper = Skipper(options)
        self.position: list[int] | None = None
        """Where `batches` would resume, just after the batch that it yielded last."""
        self._used = False
        self._was_read = False
        """Whether the run relies on an earlier pass, so that the inputs must be just what they were then."""
        self._reading = self._formats[0].input.place

    @property
    def skipped(self) -> int:
        return self.skipper.count

    @property
    def dropped(self) -> int:
        """How many sound records the stages have left out in this pass."""
        return drops_by_reason(self.counts).total()

    @property
    def notices(self) -> list[str]:
        """What the user should know. Reading may add to it."""
        return [*self.reading_notices, *self.stages.notices(self.counts)]

    @property
    def reading_notices(self) -> list[str]:
        """Those that are not the stages'."""
        notices = [*self._notices, *_abridge([format.input.notices for format in self._formats])]
        notices += self._imputer.notices()
        if self.skipper.first:
            notices.append(phrase("the first record skipped was {}.", self.skipper.first_reason))
        return list(dict.fromkeys(notices))

    @property
    def places(self) -> list[Place]:
        return [format.input.place for format in self._formats]

    def survey(self) -> None:
        """Learn the columns' statistics now, in a pass of its own, and put them in the layout's choice."""
        if self.rereadable:
            self._imputer.survey(self._pieces_for_survey())
            self._note_statistics()

    @property
    def bytes_read(self) -> int:
        return sum(format.input.bytes_read for format in self._formats)

    def batches(self, start: Sequence[int] | None = None) -> Iterator[Batch]:
        """Every item, or those after the `position` given as `start`.

        While a pipe is silent, an empty batch comes several times a second, so that the caller can stop.
        """
        if self._used and not self.rereadable:
            raise InputError("a pipe can be read only once", "Save the data to a file, and pass that.")
        self._used, self.position = True, None if start is None else list(start)
        self.counts.clear()
        for format in self._formats:
            format.input.forget_head()
        self._require_same_inputs()
        with self._explaining_changes():
            yield from self._regroup(start) if self._formats[0].regroups else self._read_in_order(start)
            self._require_items()
            self.stages.finish(self.records)
        self._was_read = True

    def _require_same_inputs(self) -> None:
        for place in self.places if self._was_read else ():
            place.require_unchanged()

    @contextmanager
    def _explaining_changes(self) -> Iterator[None]:
        """A file that is replaced while it is read looks damaged, which would send the user the wrong way."""
        try:
            yield
        except (InputError, OSError):
            with suppress(OSError):
                self._reading.require_unchanged(may_grow=not self._was_read)
            raise

    def _pieces_for_survey(self) -> Iterator[ParsedChunk | None]:
        self._was_read = True
        return self._pieces(0, 0, 0)

    def _require_items(self) -> None:
        first = self._formats[0]
        if not self.records:
            others = " and the other inputs" if len(self._formats) > 1 else ""
            raise InputError(*NO_RECORDS, where=first.input.name + others)
        if first.regroups or self.skipped + self.dropped < self.records:
            return
        if self.dropped:
            reasons = ", ".join(drops_by_reason(self.counts))
            raise InputError(f"every record was dropped ({reasons})", "Drop fewer.")
        if self.skipper.first:
            hint = phrase("The first was {}.", self.skipper.first_reason)
            raise InputError("every record was skipped", hint)

    def count_dropped(self) -> int:
        """The `dropped` that a whole reading would end with. It takes a pass, without any costly work."""
        stages = self.stages
        self.stages = stages.for_counting()
        try:
            deque(self.batches(), 0)
        finally:
            self.stages = stages
        return self.dropped

    def count_records(self) -> int:
        """The `records` that a whole reading would end with. Unless headers say, it takes a pass."""
        if self.count is not None:
            return self.count
        if not self.rereadable:
            raise InputError("a pipe cannot be counted before it is read", phrase("Pass {n}, or a file."))
        with self._explaining_changes():
            count = sum(self.measure(split)[0] for split in self.splits(2**62))
        # Any other count only sizes the blocks, so a log that is being written may still grow.
        self._was_read = self._was_read or self._options.percent is not None
        return count

    def splits(self, size: int) -> list[Split]:
        """Parts of about `size` bytes that cover the inputs, in order."""
        if self._formats[0].regroups:
            return [Split(0, 0, None)]
        return [Split(i, *span) for i, format in enumerate(self._formats) for span in format.splits(size)]

    def measure(self, split: Split) -> tuple[int, int]:
        """The records and the lines of a split."""
        format = self._formats[split.input]
        if format.regroups:
            return sum(map(len, self._regroup(None))), 0
        records = lines = 0
        for _, outcome in self._map_chunks(format, format.measure, split):
            if isinstance(outcome, Unreadable):
                earlier = Split(split.input, format.begin, split.start)
                above = self.measure(earlier)[1] if split.start > format.begin else 0
                raise outcome.at(_where(format, above + lines + outcome.line)) from outcome
            if outcome is not None:
                records, lines = records + outcome[0], lines + outcome[1]
        return records, lines

    def read(self, split: Split, first_record: int, first_line: int) -> Iterator[Batch]:
        """A split's items, as `batches` gives them. What it leaves out is added to `skipped`.

        `first_record` is the sum of the records of all earlier splits, and `first_line` the sum of the
        lines of the earlier splits of the same input. Both are 0 for the first.
        """
        if self._formats[0].regroups:
            skipped = self.skipped
            yield from self._regroup(None)
            self.skipper.count += skipped
        else:
            self.records = first_record
            yield from self._read_split(split, first_line)

    def _read_in_order(self, start: Sequence[int] | None) -> Iterator[Batch]:
        index, offset, line, self.records, self.skipper.count = start or (0, 0, 0, 0, 0)
        yield from self._take_items(self._pieces(index, offset, line))

    def _regroup(self, start: Sequence[int] | None) -> Iterator[Batch]:
        """No item is whole before the last record is read, so resuming reads them all again."""
        done, items = start[0] if start else 0, 0
        for batch in self._formats[0].regroup(self._read_in_order(None)):
            new = batch[max(0, done - items) :]
            items += len(batch)
            self.records, self.position = items, [max(done, items)]
            if len(new) or not len(batch):
                yield new

    def _read_split(self, split: Split, line: int) -> Iterator[Batch]:
        return self._take_items(self._pieces_of(split, line))

    def _take_items(self, pieces: Iterator[ParsedChunk | None]) -> Iterator[Batch]:
        """The pieces' items: completed, numbered, through the stages, and without those that are skipped."""
        nothing = None
        for piece in self._imputer.complete(pieces, self._pieces_for_survey if self.rereadable else None):
            self._note_statistics()
            if piece is None:
                if nothing is not None:
                    yield nothing
                continue
            origin = _Origin(*piece.origin)
            keys = np.arange(self.records, self.records + origin.records, dtype=np.int64)
            batch = replace(piece.batch, keys=keys if piece.present is None else keys[piece.present])
            batch, found = self.stages.apply(batch, piece.faults, self.counts, self.records)
            self.skipper.reject_faults(found, partial(self._place, origin))
            self.records += origin.records
            self.position = [*origin.resume, self.records, self.skipped]
            if len(batch):
                nothing = batch[:0]
                yield batch

    def _place(self, origin: _Origin, row: int) -> str:
        format = self._formats[origin.input]
        if origin.line is None:
            return f"record {self.records + row}, in {format.input.name} or a later shard"
        return _where(format, origin.line + int(row if origin.starts is None else origin.starts[row]))

    def _note_statistics(self) -> None:
        columns = self._imputer.columns
        if columns and columns.statistics and "statistics" not in (self.layout.choice or {}):
            self.layout = with_statistics(self.layout, columns)

    def _pieces(self, index: int, offset: int, line: int) -> Iterator[ParsedChunk | None]:
        """From a place in one input to the end of the last. None comes while a pipe is silent."""
        for format in self._formats[:index]:
            format.input.bytes_read = format.input.size or 0
        if offset:
            yield from self._pieces_of(Split(index, offset, None), line)
        runs = list(bundles(self._formats, index + bool(offset), self._options.read_bytes))
        for is_bundle, some in groupby(runs, lambda run: len(run) > 1):
            alike = list(some)
            pieces = (
                ordered_map(self._parse_bundle, alike, self._options.threads) if is_bundle else repeat(None)
            )
            for run, piece in zip(alike, pieces, strict=False):
                for place in run if piece is None else ():
                    yield from self._pieces_of(Split(place, self._formats[place].begin, None), 0)
                yield from [piece] if piece else []
                for input in (self._formats[place].input for place in run):
                    input.bytes_read = input.size or input.bytes_read

    def _parse_bundle(self, run: range) -> ParsedChunk | None:
        """None if anything is wrong, since only reading each by itself can say where."""
        with suppress(Unreadable):
            formats = self._formats[run.start : run.stop]
            parsed = parse_together(formats)
            for format in formats:
                format.input.place.require_unchanged(may_grow=not self._was_read)
            if parsed:
                origin = _Origin(run.start, None, None, parsed.records, [run.stop, 0, 0])
                piece = self._imputer.check(ParsedChunk(parsed.batch, parsed.faults, parsed.present, origin))
                return piece if self._imputer.is_sound(piece) else None
        return None

    def _pieces_of(self, split: Split, line: int) -> Iterator[ParsedChunk | None]:
        format = self._formats[split.input]

        def checked(chunk: Chunk) -> Parsed:
            parsed = format.parse(chunk)
            piece = self._imputer.check(ParsedChunk(parsed.batch, parsed.faults, parsed.present))
            return parsed._replace(faults=piece.faults)

        for chunk, parsed in self._map_chunks(format, checked, split):
            if isinstance(parsed, Unreadable):
                raise parsed.at(_where(format, line + parsed.line)) from parsed
            if parsed is None:
                if format.input.size is None and not chunk.last:
                    yield None
                continue
            resume = [split.input + 1, 0, 0] if chunk.last else [split.input, chunk.stop, line + parsed.lines]
            origin = _Origin(split.input, line, parsed.starts, parsed.records, resume)
            yield ParsedChunk(parsed.batch, parsed.faults, parsed.present, origin)
            line += parsed.lines

    def _map_chunks(
        self, format: Format, work: Callable[[Chunk], Out], split: Split
    ) -> Iterator[tuple[Chunk, Out | Unreadable | None]]:
        """Each chunk with its outcome. Failures keep their place in line, so the earliest is reported."""

        def chunks() -> Iterator[Chunk]:
            self._reading = format.input.place
            try:
                yield from format.chunks(split.start, split.stop)
            except Unreadable as failure:
                yield Chunk(failure, 0, 0)
            format.input.place.require_unchanged(may_grow=not self._was_read)

        def attempt(chunk: Chunk) -> tuple[Chunk, Out | Unreadable | None]:
            if isinstance(chunk.data, Unreadable):
                return chunk, chunk.data
            if chunk.start == chunk.stop:
                return chunk, None
            try:
                return chunk, work(format.decode(chunk))
            except Unreadable as failure:
                return chunk, failure

        return _limit_gaps(ordered_map(attempt, chunks(), self._options.threads))


def _limit_gaps(
    outcomes: Iterator[tuple[Chunk, Out | Unreadable | None]],
) -> Iterator[tuple[Chunk, Out | Unreadable | None]]:
    """A small compressed file can hold gigabytes without a record, which would take minutes to read."""
    gap = 0
    for chunk, outcome in outcomes:
        if isinstance(outcome, tuple):
            records = outcome.records if isinstance(outcome, Parsed) else outcome[0]
            gap = 0 if records else gap + chunk.stop - chunk.start
        yield chunk, Unreadable(*_LONG_GAP) if gap > MAX_RECORD else outcome


def _where(format: Format, line: int) -> str:
    return f"{format.input.name}, {format.unit} {format.preamble + line + 1}"


def _abridge(notices: Sequence[list[str]]) -> list[str]:
    """The notices of each input. A thousand shards must not say the same thing a thousand times."""
    some = [each for each in notices if each]
    shown = list(chain(*some[:3]))
    if len(some) > 3:
        shown.append(f"{len(some) - 3:,} more inputs had notices too.")
    return shown


def _total(parts: Sequence[int | None]) -> int | None:
    return None if None in parts else sum(part or 0 for part in parts)
