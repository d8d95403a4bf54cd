"""A topic that someone else wrote, with one item a message.

Messages are laid end to end as the lines of a file, and go through that file's format all at once.
"""

import codecs
import io
import json
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import msgpack
import numpy as np

from streamcore.compute.kernels import Array, frozen
from streamcore.connectors.files.inputs import Chunk
from streamcore.connectors.formats.base import Format, Layout
from streamcore.connectors.formats.json.syntax import SOUND, FieldPaths, trim_spans, walk
from streamcore.connectors.formats.scanning.tokens import pieces
from streamcore.connectors.formats.scanning.vectorised import pad_text
from streamcore.connectors.kafka.messages import Messages
from streamcore.connectors.kafka.reading import (
    BadMessage,
    MessageItems,
    Skips,
    Windows,
    event_times,
)
from streamcore.connectors.kafka.services import SchemaRegistry
from streamcore.connectors.python.objects import Converter
from streamcore.connectors.skipping import Skipper, among
from streamcore.connectors.source import Source
from streamcore.connectors.stages.base import Filter
from streamcore.connectors.stages.chain import NO_STAGES, Stages
from streamcore.connectors.tables.columns import Columns, row_cells
from streamcore.errors import InputError, mention, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Ragged, offsets_of
from streamcore.objectives.faults import Fault
from streamcore.options import Options

_PARTITION_BITS = 16
_FILE_FORMATS = {"json": "jsonl", "avro": "jsonl", "text": "text", "log": "log", "sets": "sets"}
FORMS = (*_FILE_FORMATS, "msgpack")
_FAILURES = (ValueError, TypeError, RecursionError, msgpack.UnpackException)

Parsing = tuple[Batch, Array, list[Fault]]
"""Items keyed by their messages' positions, the messages' times, and what is wrong with which message."""


def form_named(format: str) -> str:
    form = "json" if format == "jsonl" else format
    if form not in FORMS:
        hint = "Pass {format:{}}, or send the file to a new topic with `streamcore kafka produce`."
        raise InputError(f"a message cannot be read as {format}", phrase(hint, "|".join(FORMS)))
    return form


def recognise(values: Sequence[bytes], options: Options) -> str:
    """The form of most of these messages."""

    def form_of(value: bytes) -> str | None:
        if len(value) >= 5 and value[0] == 0:
            return "avro"
        with suppress(UnicodeError):
            text = value.decode(_encoding(options)).removeprefix("\ufeff")
            with suppress(*_FAILURES):
                return "json" if isinstance(json.loads(text), dict | list | str) else "text"
            return "text"
        with suppress(*_FAILURES):
            return "msgpack" if isinstance(_unpack(value), dict | list | str) else None
        return None

    forms = Counter(filter(None, map(form_of, values)))
    return max(("json", "avro", "msgpack", "text"), key=forms.__getitem__)


class _Head(Source):
    """Some first messages as a file, from which a format settles its columns."""

    @property
    def format(self) -> Format:
        return self._formats[0]


class PlainReader:
    """`columns` is what an earlier reader found that the items are. Without it, the first items decide."""

    def __init__(
        self,
        topic: str,
        form: str,
        options: Options,
        columns: dict[str, Any] | None = None,
        windows: Windows | None = None,
        registry: SchemaRegistry | None = None,
        id_kind: str | None = None,
        stages: Stages = NO_STAGES,
    ) -> None:
        if form == "avro" and registry is None:
            hint = phrase("Pass {schema_registry:URL}, or set schema.registry.url in {client_config}.")
            raise InputError(f"the messages of {topic} are Avro, whose schemas are in a registry", hint)
        if windows and windows.field and _FILE_FORMATS.get(form, "jsonl") != "jsonl":
            problem = phrase("{time_field} names a field, but {} messages have none", form)
            raise InputError(problem, "Leave it out, to go by the messages' own times.")
        self._topic, self._form, self._windows, self._registry = topic, form, windows, registry
        self._encoding, self.skipper, self._id_kind = _encoding(options), Skipper(options), id_kind
        options = windows.without_field(options) if windows else options
        options = replace(options, on_error="skip", format=_FILE_FORMATS.get(form), encoding="utf-8")
        self._options = stages.reader_options(options)
        self.columns = columns or {}
        self._format: Format | None = None
        self._stages = stages

    @property
    def names(self) -> list[list[str]]:
        return next((Columns.from_dict(stored).names for stored in self.columns.values()), [])

    @property
    def layout(self) -> Layout:
        chosen = [Columns.from_dict(stored).description for stored in self.columns.values()]
        return Layout("text", ", ".join([f"{self._form} messages", *chosen]))

    def examine(self, head: Sequence[Messages]) -> None:
        """Choose the columns by all these messages together."""
        values = [value for messages in head for value in messages.values.to_bytes()]
        if values and self._form == "msgpack":
            self._objects(Messages.of(((row, 0, value) for row, value in enumerate(values)), 0, len(values)))
        elif values:
            self._examine_lines(self._as_lines(Ragged.of_bytes(values))[0])

    def read(self, partition: int, messages: Messages) -> tuple[list[MessageItems], Skips]:
        if not len(messages):
            return [], []
        batch, times, found = (self._objects if self._form == "msgpack" else self._lines)(messages)
        if self._windows:
            found += among(batch.keys, self._windows.faults(times[batch.keys]))
        batch, found = self._stages.apply(batch, found, Counter())
        skips: Skips = []
        if found:
            bad = np.unique(np.concatenate([fault.rows for fault in found]))
            skips = [(offset, 1) for offset in messages.offsets[bad].tolist()]
            reason = min(found, key=lambda fault: fault.rows[0]).reason
            self.skipper.reject(BadMessage(self._topic, partition, skips[0][0], reason), len(skips))
        offsets, ids = messages.offsets[batch.keys], batch.ids
        if isinstance(ids, Ragged) and self._form != "msgpack":
            ids = replace(ids, kind=self._id_kind or ids.kind)
        placed = replace(
            batch,
            keys=offsets << _PARTITION_BITS | partition,
            ids=_places(partition, offsets) if ids is None else ids,
        )
        return [MessageItems(placed, offsets, times[batch.keys])] if len(batch) else [], skips

    def initial(self, path: str | None) -> Batch | None:
        """A file of items in the messages' form: one a line, or for msgpack one after another."""
        if path is None:
            return None
        options = replace(self._options.without_roles(), on_error="stop", encoding=self._encoding)
        columns = {form: stored | {"roles": {}} for form, stored in self.columns.items()}
        stages = self._stages.without(Filter)
        try:
            with open(path, "rb") as file:
                if not file.peek(1):
                    return None
                if self._form != "msgpack":
                    source = Source([path], options, None, self._choice(columns), stages)
                    return Batch.concat(list(source.batches()))
                items = list(msgpack.Unpacker(file, strict_map_key=False))
            batches = list(Converter(options, columns, stages=stages).convert(iter(items), 0))
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}", phrase("Name a file for {initial}.")) from error
        except _FAILURES as error:
            said = error.message if isinstance(error, InputError) else str(error)
            raise InputError(phrase("{}: it must hold items like the topic's: {}", path, said)) from error
        return Batch.concat(batches) if batches else None

    def _lines(self, messages: Messages) -> Parsing:
        lines, found = self._as_lines(messages.values)
        format, times = self._format or self._examine_lines(lines), messages.times
        if format is None:
            blank = np.array([not line.strip() for line in lines.to_bytes()])
            return _NOTHING, times, [*found, Fault(np.flatnonzero(~blank), "the message is not JSON")]
        parsed = format.parse(Chunk(lines.values, 0, len(lines.values)))
        rows = np.arange(parsed.records) if parsed.starts is None else parsed.starts.astype(np.int64)
        batch = replace(parsed.batch, keys=rows if parsed.present is None else rows[parsed.present])
        found += [*among(rows, parsed.faults), *among(batch.keys, self._options.faults(batch))]
        if self._windows and self._windows.field:
            times = event_times(_json_field(lines, self._windows.field))
        return batch, times, found

    def _as_lines(self, values: Ragged) -> tuple[Ragged, list[Fault]]:
        """Each message as a line of UTF-8. In none of these forms does a line end mean more than a space."""
        found: list[Fault] = []
        if self._registry and self._form == "avro":
            values = Ragged.of_bytes(_each(self._registry.as_json, values, b"", found))
        elif self._encoding != "utf-8" or not _is_plain_utf8(values):
            values = Ragged.of_bytes(_each(self._as_utf8, values, b"", found))
        offsets = values.offsets + np.arange(len(values) + 1)
        text = np.insert(values.values, values.offsets[1:], ord(" "))
        text[(text == ord("\n")) | (text == ord("\r"))] = ord(" ")
        text[offsets[1:] - 1] = ord("\n")
        return Ragged("bytes", offsets, text), found

    def _as_utf8(self, value: bytes) -> bytes:
        try:
            return value.decode(self._encoding).removeprefix("\ufeff").encode(errors="replace")
        except UnicodeError as error:
            raise ValueError(f"the message is not text in {self._encoding}") from error

    def _examine_lines(self, lines: Ragged) -> Format | None:
        """The format, with its columns settled. None while no message has been sound JSON."""
        head = b"{}\n"
        if self._options.format == "jsonl" and not self.columns:
            text, spans = _json_spans(lines)
            sound = (walk(text, spans)[0] == SOUND) & (spans[:, 0] < spans[:, 1])
            if not sound.any():
                return None
            head = pieces(lines.values, lines.offsets[:-1][sound], lines.offsets[1:][sound]).values.tobytes()
        source = _Head([self._topic], self._options, lambda _: io.BytesIO(head), self._choice(self.columns))
        if choice := source.layout.choice:
            self.columns = self.columns or {"rows": choice}
        self._format = source.format
        return self._format

    def _choice(self, columns: dict[str, Any]) -> Any:
        return next(iter(columns.values()), None) if self._options.format == "jsonl" else None

    def _objects(self, messages: Messages) -> Parsing:
        found: list[Fault] = []
        items, times = _each(_unpack, messages.values, None, found), messages.times
        converter = Converter(self._options, self.columns, borrow=True)
        rows = np.delete(np.arange(len(items)), [fault.rows[0] for fault in found])
        batches = [replace(b, records=None) for b in converter.convert([items[row] for row in rows], 0)]
        self.columns, batch = converter.state(), Batch.concat(batches or [_NOTHING])
        if converter.skipper.first:
            found.append(Fault(np.delete(rows, batch.keys), converter.skipper.first.problem))
        if self._windows and self._windows.field:
            cells = row_cells(items, self._windows.field)
            texts = (cell.to_unix_nano() if isinstance(cell, msgpack.Timestamp) else cell for cell in cells)
            times = event_times(Ragged.of_bytes(str(text).encode(errors="replace") for text in texts))
        return replace(batch, keys=rows[batch.keys]), times, found


_NOTHING = Batch(np.empty(0, np.int64), ())


def _each(decode: Callable[[bytes], Any], values: Ragged, stand_in: Any, found: list[Fault]) -> list[Any]:
    """The values, decoded one by one. Those that fail are added to `found`."""
    decoded = []
    for row, value in enumerate(values.to_bytes()):
        try:
            decoded.append(decode(value))
        except InputError:  # It is about the registry, and not about this message.
            raise
        except ValueError as error:
            decoded.append(stand_in)
            found.append(Fault(np.array([row]), str(error)))
    return decoded


def _unpack(value: bytes) -> Any:
    try:
        return msgpack.unpackb(value, strict_map_key=False)
    except _FAILURES as error:
        raise ValueError("the message is not msgpack") from error


def _is_plain_utf8(values: Ragged) -> bool:
    """Whether every message is UTF-8 by itself, and has no byte order mark."""
    if values.values.max(initial=0) < 0x80:
        return True
    firsts = values.values[values.offsets[:-1][np.diff(values.offsets) > 0]]
    try:
        str(values.values.data, "utf-8")
    except UnicodeError:
        return False
    return not ((firsts >> 6 == 0b10) | (firsts == codecs.BOM_UTF8[0])).any()


def _json_spans(lines: Ragged) -> tuple[Array, Array]:
    text = pad_text(lines.values)
    return text, trim_spans(text, lines.offsets[:-1], lines.offsets[1:])


def _json_field(lines: Ragged, name: str) -> Ragged:
    """The text of one field of each line, without its quotes."""
    text, spans = _json_spans(lines)
    starts, stops = walk(text, spans, FieldPaths((name,)))[1][:, 0].T
    quoted = (text[starts] == ord('"')) & (stops - starts > 1)
    return pieces(text, frozen(starts + quoted), frozen(stops - quoted))


def _places(partition: int, offsets: Array) -> Ragged:
    """Each message's "partition:offset"."""
    prefix, width = np.frombuffer(b"%d:" % partition, np.uint8), len(str(offsets.max(initial=0)))
    text = np.empty((len(offsets), len(prefix) + width), np.uint8)
    kept, rest = np.ones(text.shape, bool), offsets
    text[:, : len(prefix)] = prefix
    for place in range(1, width + 1):
        kept[:, -place] = (rest > 0) | (place == 1)
        text[:, -place], rest = rest % 10 + ord("0"), rest // 10
    return Ragged("strings", offsets_of(kept.sum(axis=1)), text[kept])


def _encoding(options: Options) -> str:
    try:
        "".encode(name := options.encoding or "utf-8")
        return codecs.lookup(name).name
    except LookupError as error:
        problem = phrase('unknown {} "{}"', mention("encoding"), options.encoding)
        raise InputError(problem, "Name one such as latin-1.") from error
