"""A JSON document: an array of records, an object that holds one, or objects one after another."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from streamcore.connectors.files.decoding import count_lines
from streamcore.connectors.files.inputs import Chunk, Head, Input
from streamcore.connectors.files.streams import Unreadable
from streamcore.connectors.formats.base import Format, Layout
from streamcore.connectors.formats.json import syntax
from streamcore.connectors.formats.json.documents import JsonFormat, JsonRecords
from streamcore.connectors.formats.json.syntax import CLOSED, OPEN, RUNS_ON, SOUND, TORN, elements, trim_spans
from streamcore.connectors.formats.json.writing import write_json_array
from streamcore.connectors.formats.layout import FormatDetails
from streamcore.connectors.formats.scanning.characters import CARRIAGE_RETURN, LINE_FEED
from streamcore.connectors.formats.scanning.tokens import pieces
from streamcore.connectors.formats.scanning.vectorised import pad_text
from streamcore.errors import phrase
from streamcore.items.columns import Array
from streamcore.objectives.faults import Fault
from streamcore.results.picks import Picks

_STRING = rb'"(?:[^"\\\n]++|\\.)*+"'
_OPENING = re.compile(
    rb"\s*(?:\[\s*)*+(?:\{\s*(?:%b\s*:|})|(?<=[\[\s])(?:%b|[-+.\deE]++)\s*[,\]])|\s*\[\s*]\s*$"
    % (_STRING, _STRING)
)
_KEY = re.compile(rb"\s*(%b)\s*:\s*(?:(\[)\s*)?(.)" % _STRING)
_CUT_SHORT = "the JSON ends before its brackets are closed", "Close them, or copy the file again."


@dataclass(frozen=True)
class JsonDetails(FormatDetails):
    """How the records stood in the document."""

    array: bool
    """Whether they were in an array. If not, they followed one another."""
    indent: bytes


class Json(JsonFormat):
    """One JSON document, which is never held whole."""

    multiline = True
    details_type = JsonDetails

    @classmethod
    def recognises(cls, head: Head) -> bool:
        """It opens as JSON does, and its first value is not followed by text, as a log's "[1.5]" is."""
        if not (re.match(rb"\s*[\[{]", head.text) and _OPENING.match(head.text)):
            return False
        stops = elements(pad_text(np.frombuffer(head.text, np.uint8)), len(head.text), False)[0]
        return not len(stops) or bool(re.compile(rb"\s*(,?\s*[\[{]|$)").match(head.text, stops[0]))

    def examine(self, input: Input, first: Format | None) -> None:
        start = self._opening()
        self._listed = start > 0
        self._wrapped = self._listed and input.head.text.lstrip().startswith(b"{")
        self.begin = input.offset_at(start)
        self.preamble = count_lines(input.head.text[:start])
        while True:
            data = np.frombuffer(input.head.text, np.uint8)[start:]
            with input.locate_errors(self.preamble + 1):
                found = self._find(data if input.head.whole else data[: self.cut(data)])
            if not input.extend_head(len(found.spans)):
                break
        indent = re.compile(rb"[ \t]*[\r\n]+([ \t]{1,16})").match(input.head.text, start)
        self.examine_records(found, first, JsonDetails(self._listed, indent[1] if indent else b""))

    def cut(self, data: Array) -> int:
        stops, _, how = elements(pad_text(data), len(data), self._listed)
        if len(stops):
            return int(stops[-1]) + 1 if self._listed else int(stops[-1])
        # Damage must not be taken for a record that runs on, so `parse` is given it at once.
        is_damaged = how == TORN or (how == CLOSED and not self._listed)
        return len(data) if is_damaged else 0

    def chunks(self, start: int, stop: int | None) -> Iterator[Chunk]:
        for chunk in super().chunks(start, stop):
            if chunk.last and stop is None and self._listed and not len(chunk.data):
                raise Unreadable(*_CUT_SHORT)
            yield chunk

    def find(self, chunk: Chunk) -> JsonRecords:
        return self._find(chunk.data)

    def syntax_faults(self, found: JsonRecords, spans: Array, verdicts: Array) -> Iterator[Fault]:
        # To skip two records as one would change the numbers of all the later ones.
        if len(starts := spans[verdicts == RUNS_ON, 0]):
            line = count_lines(found.text[: starts[0]].tobytes())
            raise Unreadable("the JSON is broken: no comma follows this record", "Add one.", line)
        return super().syntax_faults(found, spans, verdicts)

    @classmethod
    def write_records(cls, stream: BinaryIO, picks: Picks, layout: Layout) -> None:
        details = JsonDetails.of(layout)
        if not details.array:
            super().write_records(stream, picks, layout)
            return
        records = (record for batch in picks for record in batch.record_bytes())
        write_json_array(stream, records, details.indent)

    def _opening(self) -> int:
        """The place in the head just inside the array of records, or 0 if objects follow one another."""
        input = self.input
        if opened := re.match(rb"\s*\[", input.head.text):
            return opened.end()
        if not (opened := re.match(rb"\s*\{", input.head.text)):
            raise input.error(
                "this is not a JSON array or object", phrase("Pass {format:jsonl}, or another."), 1
            )
        while True:
            inside = input.head.text[opened.end() :]
            stops, end, how = elements(pad_text(np.frombuffer(inside, np.uint8)), len(inside), True)
            if how == TORN or (how == CLOSED and inside[end + 1 :].strip()):
                return 0
            if not input.extend_head(3):
                break
        fields = [f for at in (0, *(stops + 1)) if (f := _KEY.match(inside, at))]
        lists = [field for field in fields if field[2]]
        holders = [f for f in lists if f[3] == b"{"] or [f for f in lists if f[3] == b"["]
        if holders or (len(fields) == len(lists) == 1 and lists[0][3] == b'"'):
            holder = (holders or lists)[0]
            key = holder[1][:80].decode(errors="replace")
            input.notify(
                "the records of {} were taken from its list {}. "
                "If each line is a record, pass {format:jsonl}.",
                key,
            )
            return opened.end() + holder.end(2)
        if (len(fields) > 1 and len(lists) == len(fields)) or (fields and all(f[3] == b"{" for f in fields)):
            raise input.error(
                "this is one object, with no list of records in it",
                phrase('Save the records as an array (in pandas, orient="records"), or pass {format:jsonl}.'),
            )
        return 0

    def _find(self, data: Array) -> JsonRecords:
        text = pad_text(data)
        stops, end, how = elements(text, len(data), self._listed)
        line_ends = np.flatnonzero(
            (data == LINE_FEED) | ((data == CARRIAGE_RETURN) & (text[1 : len(data) + 1] != LINE_FEED))
        )
        starts = np.append(0, stops + 1 if self._listed else stops)
        spans = trim_spans(text, starts, np.append(stops, end))

        def refuse(problem: str, hint: str, at: int) -> Unreadable:
            return Unreadable(problem, hint, int(np.searchsorted(line_ends, at)))

        if how == TORN:
            raise refuse("the JSON is broken: a string is not closed on its line", "Add the quote.", end)
        if how == OPEN and (starts[-1] < end if self._listed else spans[-1, 0] < spans[-1, 1]):
            raise refuse(*_CUT_SHORT, spans[-1, 0])
        if how == CLOSED and not self._closes(data[end:].tobytes()):
            hint = phrase("Check the brackets, or pass {format:jsonl} if each line is a record.")
            raise refuse("the JSON is broken: the records end here, but the file does not", hint, end)
        spans = spans[spans[:, 0] < spans[:, 1]]
        lines = np.searchsorted(line_ends, spans[:, 0])
        return JsonRecords(text, spans, pieces(text, *spans.T), lines, len(line_ends))

    def _closes(self, rest: bytes) -> bool:
        """Whether the bracket after the records, and what follows it, end the document."""
        whole = np.frombuffer((b'{"":[' if self._wrapped else b"[") + rest, np.uint8)
        return self._listed and syntax.walk(pad_text(whole), np.array([[0, len(whole)]]))[0][0] == SOUND
