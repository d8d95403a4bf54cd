"""A set a line: tokens between spaces, tabs or commas."""

import re

import numpy as np

from streamcore.connectors.files.inputs import Chunk, Head, Input
from streamcore.connectors.formats.base import Format, Layout, Parsed
from streamcore.connectors.formats.scanning.tokens import OTHER, tokenise
from streamcore.connectors.text.prose import line_texts
from streamcore.errors import phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Ragged
from streamcore.objectives.faults import Fault

_INTEGERS = re.compile(rb"[\s,]*+(?:-?\d++(?:[\s,]++|$))*+")


class Sets(Format):
    """A line's tokens."""

    is_reusable = True

    @classmethod
    def recognises(cls, head: Head) -> bool:
        # Most lines need no pattern, which is slow on a giant set.
        doubtful = (line for line in head.records if line.translate(None, b"0123456789 \t,"))
        return bool(head.records) and all(map(_INTEGERS.fullmatch, doubtful))

    def examine(self, input: Input, first: Format | None) -> None:
        self.refuse_columns()
        self.layout = Layout(self.name, "sets, one a line")
        lines = input.head.records if self.options.format is None else []
        if len(lines) >= 10 and all(len(line.replace(b",", b" ").split(None, 3)) == 3 for line in lines):
            input.notify("{} was read as sets of three. If they are weighted edges, pass {format:edges}.")

    def parse(self, chunk: Chunk) -> Parsed:
        tokens = tokenise(chunk.data, ",")
        faults = []
        if self.options.format is None and tokens.kinds.max(initial=0) >= OTHER:
            reason = "the lines before were sets of integers, but this one is not"
            hint = phrase("Pass {format:sets} to take any tokens, {format:text} for words.")
            faults.append(Fault(tokens.rows_of(tokens.kinds >= OTHER), reason, hint, True))
        records = tokens.records()
        if self.options.gives in ("prose", "wording"):
            data = line_texts(records)
        else:
            data = Ragged("sets", tokens.offsets, tokens.values)
        batch = Batch(np.empty(len(tokens), np.int64), (data,), records=records)
        return Parsed(batch, tokens.lines, tokens.numbers, faults)
