"""A document a line."""

import numpy as np

from streamcore.connectors.files.inputs import Chunk, Input
from streamcore.connectors.formats.base import Format, Layout, Parsed
from streamcore.connectors.formats.scanning.tokens import filled_lines
from streamcore.items.batch import Batch


class Text(Format):
    """A line's words."""

    def examine(self, input: Input, first: Format | None) -> None:
        self.refuse_columns()
        self.layout = Layout(self.name, "text, the words of each line")

    def parse(self, chunk: Chunk) -> Parsed:
        # Detection imports this module for every input, and only text should pay for the word tables.
        from streamcore.connectors.text.words import words

        lines = filled_lines(chunk.data)
        records = lines.records()
        batch = Batch(np.empty(len(lines), np.int64), (words(records),), records=records)
        return Parsed(batch, lines.lines, lines.numbers)

    def measure(self, chunk: Chunk) -> tuple[int, int]:
        lines = filled_lines(chunk.data)
        return len(lines), lines.lines
