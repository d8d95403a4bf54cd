"""word2vec's text layout: a line with two counts, and then a word and its numbers on each line."""

import re
from functools import partial
from typing import BinaryIO

from streamcore.connectors.files.inputs import Head, Input
from streamcore.connectors.formats.base import Format, Layout
from streamcore.connectors.formats.csv.delimited import Dialect
from streamcore.connectors.formats.csv.format import Csv
from streamcore.connectors.formats.csv.scanner import UNQUOTED
from streamcore.connectors.formats.csv.spelling import Spelling
from streamcore.connectors.tables.columns import Columns
from streamcore.connectors.tables.values import Field
from streamcore.results.picks import Picks

_COUNTS = re.compile(rb"\s*\d{1,18}[ \t]+([1-9]\d{0,5})[ \t]*[\r\n]")
_NUMBER = re.compile(rb"[-+]?[\d.]+([eE][-+]?\d+)?")


class Word2vec(Csv):
    """A table in which a quote or a # is a word like any other. Column 1 is the word."""

    multiline = False

    @classmethod
    def recognises(cls, head: Head) -> bool:
        if not (counts := _COUNTS.match(head.text)):
            return False
        rows = [line.split() for line in head.text[counts.end() :].splitlines()[:50] if line.strip()]
        fit = [row for row in rows if len(row) == 1 + int(counts[1]) and all(map(_NUMBER.fullmatch, row[1:]))]
        # With numbers for words it could as well be a weighted graph.
        return 2 * len(fit) > len(rows) and not all(_NUMBER.fullmatch(row[0]) for row in fit)

    def examine(self, input: Input, first: Format | None) -> None:
        if not (counts := _COUNTS.match(input.head.text)):
            raise input.error(
                "this line should give the number of words and the length of their vectors",
                "Fix the line.",
                1,
            )
        self.skip_lines(len(counts[0].splitlines()))
        names = [str(place) for place in range(1, int(counts[1]) + 2)]
        fields = [Field(name, "text" if name == "1" else "number") for name in names]
        self.places = {name: place for place, name in enumerate(names)}
        self.named = False
        self.dialect = Dialect(" ", UNQUOTED)
        self.spelling = Spelling()
        choose = partial(Columns.choose, fields, self.options, named=False, index=["1"])
        self.set_layout(first, choose, names, details=self.details())

    def reuse_for(self, input: Input) -> None:
        return None

    @classmethod
    def write_records(cls, stream: BinaryIO, picks: Picks, layout: Layout) -> None:
        stream.write(b"%d %d\n" % (len(picks), len(layout.columns) - 1))
        super().write_records(stream, picks, layout)
