"""A document a line."""

import numpy as np

from streamcore.connectors.files.inputs import Chunk, Input
from streamcore.connectors.formats.base import Format, Layout, Parsed
from streamcore.connectors.formats.scanning.tokens import filled_lines
from streamcore.connectors.text.prose import line_texts
from streamcore.items.batch import Batch
from streamcore.items.columns import Ragged
from streamcore.objectives.choice import mask_of


class Text(Format):
    """A line's words."""

    is_reusable = True

    def examine(self, input: Input, first: Format | None) -> None:
        self.refuse_columns()
        wanted = self.options.wants()
        self.is_log = self.name == "log" or wanted == "log lines"
        read = "each line without its variable parts" if self.is_log else "the words of each line"
        self.layout = Layout(self.name, f"{self.name}, {'each line' if self.options.gives else read}")

    def parse(self, chunk: Chunk) -> Parsed:
        lines = filled_lines(chunk.data)
        records = lines.records()
        data = line_texts(records) if self.options.gives_text else self.elements(records)
        batch = Batch(np.empty(len(lines), np.int64), (data,), records=records)
        return Parsed(batch, lines.lines, lines.numbers)

    def elements(self, lines: Ragged) -> Ragged:
        # Detection imports this module for every input, and only text should pay for the word tables.
        from streamcore.connectors.text.log_lines import phrases
        from streamcore.connectors.text.words import words

        return phrases(lines, mask_of(self.options.terms[0], self.options)) if self.is_log else words(lines)

    def measure(self, chunk: Chunk) -> tuple[int, int]:
        lines = filled_lines(chunk.data)
        return len(lines), lines.lines


class Log(Text):
    """A line's words without its variable parts. No input is taken for a log unless the options say so."""
