"""A topic that someone else wrote: one JSON, text or msgpack item a message."""

import codecs
import json
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import msgpack
import numpy as np

from streamcore.connectors.formats.base import Layout
from streamcore.connectors.kafka.cluster import Message
from streamcore.connectors.kafka.reading import ROLE_COLUMNS, BadMessage, MessageItems
from streamcore.connectors.python.objects import Converter
from streamcore.connectors.skipping import Skipper
from streamcore.connectors.tables.columns import Columns
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Ragged
from streamcore.options import Options

_PARTITION_BITS = 16
_DECODERS: dict[str, Callable[[bytes, str], Any]] = {
    "json": lambda value, encoding: json.loads(value.decode(encoding).removeprefix("\ufeff")),
    "text": lambda value, encoding: value.decode(encoding),
    "log": lambda value, encoding: value.decode(encoding),
    "sets": lambda value, encoding: value.decode(encoding).replace(",", " ").split(),
    "msgpack": lambda value, _: msgpack.unpackb(value, strict_map_key=False),
}
_FAILURES = (ValueError, TypeError, RecursionError, msgpack.UnpackException)


def form_named(format: str) -> str:
    form = "json" if format == "jsonl" else format
    if form not in _DECODERS:
        cure = "Pass {format:{}}, or send the file to a new topic with `streamcore kafka produce`."
        raise InputError(f"a message cannot be read as {format}", phrase(cure, ", ".join(_DECODERS)))
    return form


def recognise(values: Sequence[bytes], options: Options) -> str:
    """The form of most of these messages."""

    def form_of(value: bytes) -> str | None:
        for form in ("json", "text", "msgpack"):
            with suppress(*_FAILURES):
                if isinstance(_DECODERS[form](value, _encoding(options)), dict | list | str):
                    return form
        return None

    forms = Counter(filter(None, map(form_of, values)))
    return max(("json", "msgpack", "text"), key=forms.__getitem__)


class PlainReader:
    """`columns` is what an earlier reader found that the items are. Without it, the first items decide."""

    def __init__(
        self, topic: str, form: str, options: Options, columns: dict[str, Any] | None = None
    ) -> None:
        self._topic, self._form, self._options = topic, form, options
        self._encoding, self.skipper, self.columns = _encoding(options), Skipper(options), columns or {}

    @property
    def layout(self) -> Layout:
        chosen = [Columns.from_dict(stored).description for stored in self.columns.values()]
        return Layout("text", ", ".join([f"{self._form} messages", *chosen]))

    def read(
        self, partition: int, messages: Sequence[Message]
    ) -> tuple[list[MessageItems], list[tuple[int, int]]]:
        items, sound, decode, reasons = [], [], _DECODERS[self._form], {}
        for message in messages:
            try:
                items.append(decode(message.value or b"", self._encoding))
                sound.append(message)
            except _FAILURES as error:
                what = "text in " + self._encoding if isinstance(error, UnicodeError) else self._form
                reasons[message.offset] = f"the message is not {what.replace('json', 'JSON')}"
        converter = Converter(replace(self._options, on_error="skip"), self.columns, borrow=True)
        batches, unfit = list(converter.convert(iter(items), 0)), converter.skipper.first
        self.columns, self.names = converter.state(), converter.names
        reads = [self._placed(batch, partition, [sound[i] for i in batch.keys.tolist()]) for batch in batches]
        taken = {offset for read in reads for offset in read.offsets.tolist()}
        skips = [(message.offset, 1) for message in messages if message.offset not in taken]
        for offset, _ in skips[:1]:
            reason = reasons.get(offset, unfit.problem if unfit else "")
            self.skipper.reject(BadMessage(self._topic, partition, offset, reason), len(skips))
        return reads, skips

    def initial(self, path: str | None) -> Batch | None:
        """A file of items in the messages' form: one a line, or for msgpack one after another."""
        if path is None:
            return None
        try:
            with open(path, "rb") as file:
                if self._form == "msgpack":
                    items = list(msgpack.Unpacker(file, strict_map_key=False))
                else:
                    items = [_DECODERS[self._form](line, self._encoding) for line in file if line.strip()]
            # What the user already has needs no id, cost, group or score.
            unused: dict[str, Any] = dict.fromkeys(("id_column", *ROLE_COLUMNS))
            plain = replace(self._options, on_error="stop", **unused)
            columns = {form: stored | {"roles": {}} for form, stored in self.columns.items()}
            batches = list(Converter(plain, columns).convert(iter(items), 0))
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}", phrase("Name a file for {initial}.")) from error
        except _FAILURES as error:
            raise InputError(f"{path}: it must hold {self._form} items, like the topic: {error}") from error
        return Batch.concat(batches) if batches else None

    def _placed(self, batch: Batch, partition: int, messages: list[Message]) -> MessageItems:
        offsets = np.array([message.offset for message in messages], np.int64)
        ids, records = batch.ids, None
        if ids is None:
            ids = Ragged.of_bytes((b"%d:%d" % (partition, offset) for offset in offsets.tolist()), "strings")
        if self._form != "msgpack":
            records = Ragged.of_bytes(self._line(message.value or b"") for message in messages)
        return MessageItems(
            replace(batch, keys=offsets << _PARTITION_BITS | partition, ids=ids, records=records), offsets
        )

    def _line(self, value: bytes) -> bytes:
        """A pick is printed on one line. In none of these forms does a line end mean more than a space."""
        if self._encoding != "utf-8":
            value = value.decode(self._encoding).encode(errors="replace")
        return b" ".join(value.splitlines())


def _encoding(options: Options) -> str:
    try:
        "".encode(name := options.encoding or "utf-8")
        return codecs.lookup(name).name
    except LookupError as error:
        raise InputError(
            phrase("unknown {encoding:{}}. Name one such as latin-1.", options.encoding)
        ) from error
