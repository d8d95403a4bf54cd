"""A topic that `produce` wrote: many items a message, already parsed, each with its record."""

import io
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from streamcore.compute.kernels import Array
from streamcore.connectors.formats import format_named
from streamcore.connectors.formats.base import Layout
from streamcore.connectors.kafka.journal import FileOrigin
from streamcore.connectors.kafka.messages import Messages
from streamcore.connectors.kafka.reading import (
    BadMessage,
    MessageItems,
    Skips,
    Windows,
    event_times,
)
from streamcore.connectors.kafka.records import KIND, decode, encode
from streamcore.connectors.output.writers import write_file
from streamcore.connectors.skipping import Skipper
from streamcore.connectors.source import Source, Split
from streamcore.connectors.stages.chain import NO_STAGES, Stages, ask_same_stages
from streamcore.connectors.storage.envelope import NewerFormat, well_formed
from streamcore.connectors.tables.columns import is_probabilistic
from streamcore.errors import InputError, phrase
from streamcore.items import columns
from streamcore.items.batch import Batch, require_alike
from streamcore.items.columns import Column, Ragged, as_array, offsets_of
from streamcore.items.packing import ALWAYS_STORED, STORED_IF_PRESENT, check_batch, check_ragged, pack
from streamcore.objectives.choice import wants
from streamcore.objectives.faults import faults
from streamcore.options import Options
from streamcore.results.picks import Picks
from streamcore.roles import VALUE_ROLES

_MESSAGE_BYTES = 900_000
_LEAD = 32
"""Sound records to put before a message's own, which may be too few to tell a header or a delimiter by."""


class MessagePacker:
    """Where a message ends depends on the items alone, never on how they were batched."""

    def __init__(self, partitions: int, limit: int) -> None:
        self._partitions, self._limit = partitions, limit
        self._held: Batch | None = None
        self.items = 0
        self.skipped = 0
        """Records that were left out of the files, and that the next message will own up to."""

    def pack(self, batch: Batch | None) -> Iterator[bytes]:
        """The messages that this batch completes. None gives whatever is left."""
        pieces = [piece for piece in (self._held, batch) if piece is not None]
        if not pieces:
            return
        held = Batch.concat(pieces)
        running, start = np.concatenate([[0], np.cumsum(held.sizes())]), 0
        while start < len(held) or (batch is None and self.skipped):
            # The first messages are small, so that even a short stream reaches every partition.
            most = max(16, self.items // (4 * self._partitions))
            room = running[start] + min(_MESSAGE_BYTES, self._limit * 9 // 10)
            stop = min(start + most, max(start + 1, int(np.searchsorted(running, room, side="right")) - 1))
            if batch is not None and stop >= len(held):
                break
            yield from self._messages(held[start:stop])
            start = stop
        self._held = held[start:]

    def _messages(self, batch: Batch) -> Iterator[bytes]:
        value = encode("items", batch=_narrow_batch(batch), skipped=self.skipped)
        if len(value) <= self._limit:
            self.items, self.skipped = self.items + len(batch), 0
            yield value
        elif len(batch) > 1:
            yield from self._messages(batch[: len(batch) // 2])
            yield from self._messages(batch[len(batch) // 2 :])
        else:
            raise InputError(
                f"item {', '.join(map(str, batch.labels()))} takes {len(value):,} bytes, but a message of "
                f"this topic may take {self._limit:,}. Raise the topic's max.message.bytes."
            )


class PackedReader:
    """Where `options` want other columns or stages than `produce` had, the records are parsed again."""

    def __init__(
        self,
        topic: str,
        origin: FileOrigin,
        options: Options,
        windows: Windows | None = None,
        stages: Stages = NO_STAGES,
    ) -> None:
        self._windows, self._clock = windows, None
        if windows and windows.field:
            options = windows.without_field(options)
            # Every format can read a column of any kind as text, by taking it for the items' names.
            self._clock = _Reparser(
                topic, origin, replace(options, id_column=windows.field), stages.for_counting()
            )
        self._topic, self._origin, self._options, self._skipper = topic, origin, options, Skipper(options)
        self._parser: _Reparser | None = None
        self.layout: Layout = origin.layout
        self.head = self._drop_unused_roles(origin.head)
        sent, format = origin.options, origin.layout.format
        other_columns = columns_read(options, options) != columns_read(sent, options)
        if format_named(format).regroups:
            if other_columns:
                raise InputError(f"the format {format} has no columns. Leave out the options that name one.")
        elif other_columns or _other_meaning(options, sent):
            parser = _Reparser(topic, origin, options, stages)
            if other_columns or stages.drops or pack(parser.head.data) != pack(self.head.data):
                self._parser, self.layout, self.head = parser, parser.layout, parser.head

    def read(self, partition: int, messages: Messages) -> tuple[list[MessageItems], Skips]:
        reads, skips = [], []
        for (offset, value), time in zip(messages, messages.times.tolist(), strict=True):
            try:
                batch, times, skipped = self._items(value, time)
                reads.append(MessageItems(batch, np.full(len(batch), offset), times))
            except InputError as error:
                bad = BadMessage(self._topic, partition, offset, error.problem)
                if isinstance(error, NewerFormat):  # That is no damage, and a skip would drop sound items.
                    raise bad from error
                self._skipper.reject(bad)
                skipped = 1
            if skipped:
                skips.append((offset, skipped))
        return reads, skips

    def _items(self, value: bytes, time: int) -> tuple[Batch, Array, int]:
        record = decode(value)
        with well_formed(KIND):
            sent, skipped = _widen_batch(record["batch"]), int(record["skipped"])
        require_alike(self._origin.head.shape, sent.shape)
        batch, skipper = self._parser.parse(sent) if self._parser and len(sent) else self._check(sent)
        unfit = skipper.first
        skipped += skipper.count
        times = np.full(len(batch), time)
        if self._windows and len(batch):
            times = self._times(batch) if self._clock else times
            for fault in (fault for fault in self._windows.faults(times) if len(fault.rows)):
                unfit = unfit or fault.error()
                times[fault.rows] = -1
            skipped += int((times < 0).sum())
            batch, times = batch[times >= 0], times[times >= 0]
        if unfit:
            label = sent[~np.isin(sent.keys, batch.keys)].labels()[0]
            self._skipper.reject(InputError(phrase("item {}: {}", label, unfit.problem)))
        return batch, times, skipped

    def _times(self, batch: Batch) -> Array:
        assert self._clock is not None
        timed, times = self._clock.parse(batch)[0], np.full(len(batch), -1)
        if len(timed):
            texts = timed.ids
            if not isinstance(texts, Ragged):
                texts = Ragged.of_bytes(as_array(texts).astype("S"))
            times[np.isin(batch.keys, timed.keys)] = event_times(texts)
        return times

    def _check(self, sent: Batch) -> tuple[Batch, Skipper]:
        """The items that this job's objective can take, and what was wrong with the others."""
        batch = self._drop_unused_roles(sent) if len(sent) else self.head[:0]
        skipper = Skipper(replace(self._options, on_error="skip"))
        found = faults(batch, self._options)
        skipper.reject_faults(found, str)
        if found:
            batch = batch[np.delete(np.arange(len(batch)), np.concatenate([fault.rows for fault in found]))]
        return batch, skipper

    def _drop_unused_roles(self, batch: Batch) -> Batch:
        return batch.with_roles({role: None for role in VALUE_ROLES if role not in self._options.roles})


class _Reparser:
    """Reads records again, as a second file. The first, of the stream's head, chooses the columns."""

    def __init__(self, topic: str, origin: FileOrigin, options: Options, stages: Stages) -> None:
        self._stages = stages
        self._name, self._origin = f"the topic {topic}", origin
        # What was sent as a cost, a group or a score is no feature, even if this job has no use for it.
        used = {*_roles(options, options), *(name for term in options.terms for name in term.columns)}
        idle = [name for name in _roles(origin.options, origin.options) if name not in used]
        excluded, format = (*options.exclude_column, *idle), origin.layout.format
        self._options = replace(
            options,
            format=format,
            encoding=None,
            multiline=origin.options.multiline,
            exclude_column=excluded,
            on_error="skip",
            workers=1,
        )
        self._first_file, self._lead = self._file(origin.head), origin.head[:0]
        source = self._source(origin.head)
        self.layout = source.layout
        self.head, skipper = self._read(source, origin.head)
        unfit = skipper.first
        if unfit and not len(self.head):
            problem = phrase("none of the first records of {} can be used: {}", topic, unfit.problem)
            raise InputError(problem, "Check the columns.")
        self._lead = origin.head[np.isin(origin.head.keys, self.head.keys[:_LEAD])]

    def parse(self, sent: Batch) -> tuple[Batch, Skipper]:
        """The sound items, and what was wrong with the others."""
        return self._read(self._source(Batch.concat([self._lead, sent])), sent)

    def _read(self, source: Source, sent: Batch) -> tuple[Batch, Skipper]:
        start = next(split.start for split in source.splits(2**62) if split.input == 1)
        batches = [
            batch[batch.keys >= 0] for batch in source.read(Split(1, start, None), -len(self._lead), 0)
        ]
        batch = Batch.concat(batches or [sent[:0]])
        return replace(batch, keys=sent.keys[batch.keys]), source.skipper

    def _source(self, batch: Batch) -> Source:
        files = {self._name: self._first_file, "a message": self._file(batch)}
        return Source(list(files), self._options, lambda path: io.BytesIO(files[path]), stages=self._stages)

    def _file(self, batch: Batch) -> bytes:
        file = io.BytesIO()
        write_file(file, Picks.of(batch), self._origin.layout)
        return file.getvalue()


def _roles(options: Options, job: Options) -> list[str]:
    return [getattr(options, role.option) for role in VALUE_ROLES if role in job.roles]


def columns_read(options: Options, job: Options) -> tuple[Any, ...]:
    """The columns that `options` read, of those that the job has a use for."""
    named = [term.columns for term in options.terms], set(options.exclude_column), options.id_column
    return *named, _roles(options, job)


def _other_meaning(options: Options, sent: Options) -> bool:
    """Whether the same columns might be read otherwise: a list of integers is a set, or a vector."""
    pairs = zip(options.terms, sent.terms, strict=True)
    wanted = any(wants(ours.objective) not in (None, wants(theirs.objective)) for ours, theirs in pairs)
    return wanted or not ask_same_stages(options, sent) or is_probabilistic(options) > is_probabilistic(sent)


def _narrow_batch(batch: Batch) -> dict[str, Any]:
    """A batch in fewer bytes. Its keys, offsets and elements take eight bytes each, and seldom need to."""
    # Unsigned integers wrap around, so the steps between keys add up again whatever the keys are.
    steps = np.diff(batch.keys.view(np.uint64), prepend=batch.keys[:1].view(np.uint64))
    present = [name for name in STORED_IF_PRESENT if getattr(batch, name) is not None]
    return {
        "first_key": int(batch.keys[:1].sum()),
        "key_steps": columns.narrowed(steps),
        "numbered": batch.numbered,
        "data": list(map(_narrow_column, batch.data)),
        **{name: _narrow_column(getattr(batch, name)) for name in (*ALWAYS_STORED, *present)},
    }


def _widen_batch(stored: dict[str, Any]) -> Batch:
    keys = np.cumsum(stored["key_steps"], dtype=np.uint64).view(np.int64) + np.int64(stored["first_key"])
    batch = Batch(keys, tuple(map(_wide_column, stored["data"])), numbered=bool(stored["numbered"]))
    names = [*ALWAYS_STORED, *(name for name in STORED_IF_PRESENT if name in stored)]
    optional: dict[str, Any] = {name: _wide_column(stored[name]) for name in names}
    return check_batch(replace(batch, **optional))


def _narrow_column(column: Column) -> Any:
    if not isinstance(column, Ragged):
        return column
    lengths, values = columns.narrowed(np.diff(column.offsets)), columns.narrowed(column.values)
    return {"kind": column.kind, "lengths": lengths, "values": values, "weights": column.weights}


def _wide_column(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    offsets = offsets_of(stored["lengths"].astype(np.int64))
    return check_ragged(Ragged(stored["kind"], offsets, stored["values"], stored["weights"]))
