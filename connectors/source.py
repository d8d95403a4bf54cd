"""Files and pipes as one stream of numbered batches."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from streamcore.compute.threads import ordered_map
from streamcore.connectors.files.inputs import Chunk, Input, Opener
from streamcore.connectors.files.streams import Unreadable
from streamcore.connectors.formats.base import NO_RECORDS, Format, Parsed
from streamcore.connectors.formats.detection import detect
from streamcore.connectors.skipping import Skipper, among
from streamcore.connectors.tables.choosing import listed
from streamcore.connectors.text.embedding import Embedder
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.objectives.faults import faults
from streamcore.options import Options

Out = TypeVar("Out")


class Split(NamedTuple):
    """A part of one input that can be read by itself. For a graph, the only split stands for all inputs."""

    input: int
    """The input's place among the paths."""
    start: int
    stop: int | None


class Source:
    """The records of `paths`, one input after another. "-" is standard input.

    Construction reads each input's head, and raises `InputError` for one that cannot be used.
    `opener` opens a path as raw bytes that can seek, for other file systems than the local one.
    `choice` is another source's choice of columns, as its layout's details hold it.
    """

    def __init__(
        self,
        paths: Sequence[str],
        options: Options,
        opener: Opener | None = None,
        choice: Mapping[str, Any] | None = None,
    ) -> None:
        if not paths:
            raise InputError("there is no input", "Name a file, or - for standard input.")
        if list(paths).count("-") > 1:
            raise InputError("standard input can be read only once", "Pass - only once.")
        self.embedder = Embedder(options)
        self._options = self.embedder.reading
        self._formats: list[Format] = []
        for path in paths:
            input = Input(path, options.encoding, opener)
            input.choice = choice
            self._formats.append(self._examine(input))
        self.layout = self._formats[0].layout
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

    @property
    def skipped(self) -> int:
        return self.skipper.count

    @property
    def notices(self) -> list[str]:
        """What the user should know. Reading may add to it."""
        notices = [notice for format in self._formats for notice in format.input.notices]
        notices += self.embedder.notices()
        if self.skipper.first:
            notices.append(phrase("the first record skipped was {}.", self.skipper.first_reason))
        return list(dict.fromkeys(notices))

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
        self.embedder.cut = 0
        for format in self._formats:
            format.input.forget_head()
        yield from self._regrouped(start) if self._formats[0].regroups else self._in_order(start)
        names = self._formats[0].input.name + " and the other inputs" * (len(self._formats) > 1)
        if self.skipper.first and self.skipped == self.records and not self._formats[0].regroups:
            raise InputError(
                "every record was skipped", phrase("The first was {}.", self.skipper.first_reason)
            )
        if not self.records:
            raise InputError(*NO_RECORDS, where=names)

    def count_records(self) -> int:
        """The `records` that a whole reading would end with. Unless headers say, it takes a pass."""
        if self.count is not None:
            return self.count
        if not self.rereadable:
            raise InputError("a pipe cannot be counted before it is read", phrase("Pass {n}, or a file."))
        return sum(self.measure(split)[0] for split in self.splits(2**62))

    def splits(self, size: int) -> list[Split]:
        """Parts of about `size` bytes that cover the inputs, in order."""
        if self._formats[0].regroups:
            return [Split(0, 0, None)]
        return [Split(i, *span) for i, format in enumerate(self._formats) for span in format.splits(size)]

    def measure(self, split: Split) -> tuple[int, int]:
        """The records and the lines of a split."""
        format = self._formats[split.input]
        if format.regroups:
            return sum(map(len, self._regrouped(None))), 0
        records = lines = 0
        for _, outcome in self._mapped(format, format.measure, split):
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
            yield from self._regrouped(None)
            self.skipper.count += skipped
        else:
            self.records = first_record
            yield from self._numbered(split, first_line)

    def _examine(self, input: Input) -> Format:
        first = self._formats[0] if self._formats else None
        with input.blamed():
            kind = detect(input, self._options.format)
            if first and kind is not type(first):
                raise input.error(
                    f"its format is {kind.name}, but that of {first.input.name} is {first.name}",
                    phrase("Pass inputs of one format, or name it with {format}."),
                )
            format = kind(input, self._options, first)
        if first and format.layout.columns != first.layout.columns:
            raise input.error(
                f"its columns ({listed(format.layout.columns)}) are not those of "
                f"{first.input.name} ({listed(first.layout.columns)})",
                "Pass inputs with the same columns.",
            )
        input.forget_head()
        return format

    def _in_order(self, start: Sequence[int] | None) -> Iterator[Batch]:
        index, offset, line, self.records, self.skipper.count = start or (0, 0, 0, 0, 0)
        for i, format in enumerate(self._formats):
            if i >= index:
                yield from self._numbered(Split(i, max(offset, format.begin), None), line)
                offset = line = 0
            format.input.bytes_read = format.input.size or format.input.bytes_read

    def _regrouped(self, start: Sequence[int] | None) -> Iterator[Batch]:
        """No item is whole before the last record is read, so resuming reads them all again."""
        done, items = start[0] if start else 0, 0
        for batch in self._formats[0].regroup(self._in_order(None)):
            new = batch[max(0, done - items) :]
            items += len(batch)
            self.records, self.position = items, [max(done, items)]
            if len(new) or not len(batch):
                yield new

    def _numbered(self, split: Split, line: int) -> Iterator[Batch]:
        format = self._formats[split.input]

        def checked(chunk: Chunk) -> Parsed:
            parsed = format.parse(chunk)
            found = faults(parsed.batch, self._options)
            if parsed.present is not None:
                found = among(np.flatnonzero(parsed.present), found)
            return parsed._replace(faults=[*parsed.faults, *found])

        nothing = None
        for chunk, parsed in self._mapped(format, checked, split):
            if isinstance(parsed, Unreadable):
                raise parsed.at(_where(format, line + parsed.line)) from parsed
            if parsed is None:
                if nothing is not None and format.input.size is None and not chunk.last:
                    yield nothing
                continue
            keys = np.arange(self.records, self.records + parsed.records, dtype=np.int64)
            keys = keys if parsed.present is None else keys[parsed.present]
            batch, unfit = self.embedder(replace(parsed.batch, keys=keys))
            batch = self._sound(format, parsed._replace(batch=batch, faults=[*parsed.faults, *unfit]), line)
            self.records, line = self.records + parsed.records, line + parsed.lines
            place = [split.input + 1, 0, 0] if chunk.last else [split.input, chunk.stop, line]
            self.position = [*place, self.records, self.skipped]
            if len(batch):
                nothing = batch[:0]
                yield batch

    def _sound(self, format: Format, parsed: Parsed, line: int) -> Batch:
        def where(row: int) -> str:
            return _where(format, line + int(row if parsed.starts is None else parsed.starts[row]))

        return self.skipper.sound(parsed.batch, parsed.faults, where, parsed.present)

    def _mapped(
        self, format: Format, work: Callable[[Chunk], Out], split: Split
    ) -> Iterator[tuple[Chunk, Out | Unreadable | None]]:
        """Each chunk with its outcome. Failures keep their place in line, so the earliest is reported."""

        def chunks() -> Iterator[Chunk]:
            try:
                yield from format.chunks(split.start, split.stop)
            except Unreadable as failure:
                yield Chunk(failure, 0, 0)

        def attempt(chunk: Chunk) -> tuple[Chunk, Out | Unreadable | None]:
            if isinstance(chunk.data, Unreadable):
                return chunk, chunk.data
            if chunk.start == chunk.stop:
                return chunk, None
            try:
                if format.text and isinstance(chunk.data, np.ndarray):
                    chunk = chunk._replace(data=format.input.as_utf8(chunk.data))
                return chunk, work(chunk)
            except Unreadable as failure:
                return chunk, failure

        return ordered_map(attempt, chunks(), self._options.threads)


def _where(format: Format, line: int) -> str:
    return f"{format.input.name}, {format.unit} {format.preamble + line + 1}"


def _total(parts: Sequence[int | None]) -> int | None:
    return None if None in parts else sum(part or 0 for part in parts)
