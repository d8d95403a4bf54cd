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
        return Parsed(self.batch_of(lines.records()), lines.lines, lines.numbers)

    def batch_of(self, records: Ragged) -> Batch:
        data = line_texts(records) if self.options.gives_text else self.elements(records)
        return Batch(np.empty(len(records), np.int64), (data,), records=records)

    def elements(self, lines: Ragged) -> Ragged:
        # Detection imports this module for every input, and only text should pay for the word tables.
        if self.is_log:
            from streamcore.logs.masking.templates import templates_of

            return templates_of(lines, mask_of(self.options.terms[0], self.options))
        from streamcore.connectors.text.words import words

        return words(lines)

    def measure(self, chunk: Chunk) -> tuple[int, int]:
        lines = filled_lines(chunk.data)
        return len(lines), lines.lines
