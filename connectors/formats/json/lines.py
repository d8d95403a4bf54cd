"""JSON Lines: an object, an array or a string a line."""

import re

import numpy as np

from streamcore.connectors.files.inputs import Chunk, Head, Input, end_of_lines
from streamcore.connectors.files.places import extension_of
from streamcore.connectors.formats.base import Format
from streamcore.connectors.formats.json.documents import JsonFormat, JsonRecords
from streamcore.connectors.formats.json.syntax import SOUND, TOO_DEEP, trim_spans, walk
from streamcore.connectors.formats.layout import FormatDetails
from streamcore.connectors.formats.scanning.tokens import filled_lines
from streamcore.connectors.formats.scanning.vectorised import pad_text
from streamcore.errors import phrase
from streamcore.items.columns import Array


class Jsonl(JsonFormat):
    """A JSON value a line."""

    is_reusable = True
    hint = phrase("Fix the record, pass {format:json} if records span lines.")

    @classmethod
    def recognises(cls, head: Head) -> bool:
        """Most lines are JSON. A file of one line is one document, unless that is a list of numbers."""
        if not re.match(rb"\s*[\[{]", head.text):
            return False
        found = _lines(np.frombuffer(head.text, np.uint8))
        if len(found.spans) == 1:
            return head.whole and bool(re.fullmatch(rb"\s*\[[-+\d\s.,eE]*\d\s*]\s*", head.text))
        verdicts = walk(found.text, found.spans)[0]
        whole = np.isin(verdicts, (SOUND, TOO_DEEP)) & np.isin(found.text[found.spans[:, 0]], list(b"[{"))
        return bool(2 * whole.sum() >= len(whole))

    def examine(self, input: Input, first: Format | None) -> None:
        while True:
            data = np.frombuffer(input.head.text, np.uint8)
            found = _lines(data if input.head.whole or data[-1] in b"\r\n" else data[: end_of_lines(data)])
            if not input.extend_head(len(found.spans)):
                break
        self.examine_records(found, first, FormatDetails())
        if len(found.spans) == 1 and re.match(rb"\s*\[\s*[\[{]", input.head.text):
            input.notify("{} was read as one record. If it is an array of records, pass {format:json}.")

    def fits(self, content: bytes) -> bool:
        """A .json shard may be a document of many lines."""
        return super().fits(content) and (
            extension_of(self.input.name) in (".jsonl", ".ndjson") or bool(re.match(rb"{.*}\r?\n", content))
        )

    def find(self, chunk: Chunk) -> JsonRecords:
        return _lines(chunk.data)


def _lines(data: Array) -> JsonRecords:
    lines = filled_lines(data)
    text = pad_text(data)
    numbers = np.arange(len(lines)) if lines.numbers is None else lines.numbers
    spans = trim_spans(text, lines.bounds[numbers], lines.bounds[numbers + 1])
    return JsonRecords(text, spans, lines.records(), numbers, lines.lines)
