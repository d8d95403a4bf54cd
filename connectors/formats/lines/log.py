"""A log: a record a line, or with `multiline` a record from each line that starts one to the next."""

import numpy as np

from streamcore.connectors.files.inputs import Chunk, Input, end_of_lines
from streamcore.connectors.formats.base import Format, Parsed
from streamcore.connectors.formats.lines.text import Text
from streamcore.connectors.formats.scanning.tokens import filled_lines, pieces
from streamcore.items.columns import Array
from streamcore.logs.records import record_starts, uses_headers

_HEAD_LINES = 1000


class Log(Text):
    """A record's words without its variable parts. No input is taken for a log unless the options say so."""

    def examine(self, input: Input, first: Format | None) -> None:
        self.multiline = self.options.multiline
        super().examine(input, first)
        if self.multiline:
            head = np.frombuffer(input.head.text, np.uint8)
            starts, stops, _, _ = _find_lines(head)
            self._has_headers = uses_headers(head, starts[:_HEAD_LINES], stops[:_HEAD_LINES])

    def fits(self, content: bytes) -> bool:
        # Shards that fit are joined and read as one, so the first lines of one could continue another.
        return not self.multiline and super().fits(content)

    def cut(self, data: Array) -> int:
        end = end_of_lines(data)
        if not self.multiline or not end:
            return end
        # The last record may go on in the lines that are still to come.
        starts, stops, _, _ = _find_lines(data[:end])
        firsts = record_starts(data, starts, stops, self._has_headers)
        return int(starts[firsts[-1]]) if len(firsts) else end

    def parse(self, chunk: Chunk) -> Parsed:
        if not self.multiline:
            return super().parse(chunk)
        starts, stops, numbers, lines = _find_lines(chunk.data)
        firsts = record_starts(chunk.data, starts, stops, self._has_headers)
        lasts = np.append(firsts[1:], len(starts))[: len(firsts)] - 1
        records = pieces(chunk.data, starts[firsts], stops[lasts])
        return Parsed(self.batch_of(records), lines, numbers[firsts])

    def measure(self, chunk: Chunk) -> tuple[int, int]:
        if not self.multiline:
            return super().measure(chunk)
        starts, stops, _, lines = _find_lines(chunk.data)
        return len(record_starts(chunk.data, starts, stops, self._has_headers)), lines


def _find_lines(text: Array) -> tuple[Array, Array, Array, int]:
    """The start, the stop and the number of each line that is not blank, and the count of all lines."""
    found = filled_lines(text)
    numbers = np.arange(len(found)) if found.numbers is None else found.numbers
    return found.bounds[numbers], found.bounds[numbers + 1], numbers, found.lines
