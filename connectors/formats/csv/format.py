"""A table as delimited text."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from streamcore.connectors.files.inputs import HEAD_RECORDS, TOO_LONG, Chunk, Head, Input
from streamcore.connectors.files.streams import Unreadable
from streamcore.connectors.formats.base import NO_RECORDS, Format, Parsed
from streamcore.connectors.formats.csv import cells as csv_cells
from streamcore.connectors.formats.csv import dialects, headers
from streamcore.connectors.formats.csv import kinds as csv_kinds
from streamcore.connectors.formats.csv.cells import CsvCells
from streamcore.connectors.formats.csv.delimited import CsvRows, end_of_rows, scan
from streamcore.connectors.formats.csv.scanner import UNQUOTED
from streamcore.connectors.formats.sparse.edges import may_be_edges
from streamcore.connectors.formats.tabular import TableFormat
from streamcore.connectors.tables.choosing import ColumnGroup
from streamcore.connectors.tables.columns import Columns, named_columns
from streamcore.errors import InputError, phrase
from streamcore.items.columns import Array
from streamcore.objectives.faults import Fault

# The commas of Python's timestamps, and of browsers' names in a web server's log, divide no fields.
_LOGGED = re.compile(rb'[^,;\t]{0,200}?(\d\d:\d\d:\d\d,\d{3}[ \]]|:\d\d [-+]\d{4}\] ")')
_UNCLOSED = "a cell opens with a quote that is not closed", 'Close it, and write a quote within a cell as "".'


class Csv(TableFormat):
    """A row of cells a record."""

    multiline = True

    @classmethod
    def recognises(cls, head: Head) -> bool:
        return not all(map(_LOGGED.match, head.records)) and dialects.is_table(head)

    def examine(self, input: Input, first: Format | None) -> None:
        shape, earlier = self._shape(), first if isinstance(first, Csv) else None
        wanted = named_columns(self.options)
        if earlier:
            wanted += earlier.layout.columns
        elif self.given:
            wanted += self.given.used
        header = headers.header_of(
            shape.rows, shape.body, shape.width, shape.dialect.delimiter == " ", wanted
        )
        names = headers.names_in(header, shape.body, shape.width)
        self._places, self._named = {name: place for place, name in enumerate(names)}, header.row is not None
        self.require_given(self._places)
        if header.row is not None:
            above = header.row.records().values.tobytes()
            self.skip_lines(int(header.row.numbers[0]) + len(above.splitlines()))
        else:
            # Above rows of text, what starts with # is text.
            above, top = b"", shape.body if len(shape.titles) or shape.numeric > 0.3 else shape.rows
            self.skip_lines(int(top.numbers[0]))

        below = shape.body[shape.body.numbers >= self.preamble]
        body = below[below.fit(len(names))][:HEAD_RECORDS]
        kinds = csv_kinds.kinds_of(body, len(names))
        self._spelling = csv_kinds.spelling_of(body, kinds, shape.dialect.delimiter)
        self.settle(
            first,
            partial(self._choose, body, kinds, bool(len(below)) or shape.rows.unclosed >= 0),
            names,
            above,
        )
        self._numeric = all(part.kind == "numbers" for part in self.columns.parts)
        labelled = csv_kinds.usual_kinds(kinds[:, :1])[0] == csv_kinds.TEXT
        self._dialect = shape.dialect._replace(comments=self._numeric and not labelled)
        if earlier and len(names) > 1 and earlier._dialect.delimiter != self._dialect.delimiter:
            raise input.error(
                f"its delimiter is not that of {earlier.input.name}, so they make no one table",
                "Save both with the same delimiter.",
            )
        self._explain(shape, header)

    def cut(self, data: Array) -> int:
        return end_of_rows(data, self._dialect)

    def parse(self, chunk: Chunk) -> Parsed:
        rows = self._rows(chunk)
        parsed = self.within_bounds(rows.ends - rows.starts, lambda some: self._parse(rows[some]))
        for cell in self._spelling.doubts[:1]:
            cure = "If that is wrong, save the numbers with decimal points and no thousands separators."
            self.input.notify('in {}, "{}" was read as {:g}. {}', cell, self._spelling.number(cell), cure)
        # A row of sums is far from all others, so it is sure to be picked.
        if (
            self._numeric
            and len(rows)
            and re.fullmatch(r"(?i)(grand )?(totals?|sum):?", rows.cells(-1, 1)[0])
        ):
            self.input.notify("{} has a row of totals, which was read as a record. Remove it.")
        return parsed._replace(lines=rows.lines, starts=rows.numbers)

    def measure(self, chunk: Chunk) -> tuple[int, int]:
        rows = self._rows(chunk)
        return len(rows), rows.lines

    def _rows(self, chunk: Chunk) -> CsvRows:
        rows = scan(chunk.data, self._dialect)
        if rows.stray >= 0 or rows.unclosed >= 0:
            raise Unreadable(*_UNCLOSED, rows.stray if rows.stray >= 0 else rows.unclosed)
        if self._numeric and (comments := rows.comments()).any():
            # Where the first column is text, "#ff0000,1,2" is a record.
            return rows[~comments if self._dialect.comments else ~comments | rows.fit(len(self._places))]
        return rows

    def _parse(self, rows: CsvRows) -> Parsed:
        def cells(name: str) -> CsvCells:
            return CsvCells(rows.text, rows.column(self._places[name]), self._spelling)

        def matrix(part: ColumnGroup) -> Array:
            places = np.array([self._places[name] for name in part.columns])
            return csv_cells.matrix(rows, places, self._spelling)

        batch, faults = self.columns.gather(cells, matrix)
        width = len(self._places)
        if len(misfits := np.flatnonzero(~rows.fit(width))):
            count = min(rows.counts[misfits[0]], max(rows.filled[misfits[0]], width))
            others = "the header has" if self._named else "the others have"
            reason = f"the row has {count} field{'s' * int(count != 1)}, but {others} {width}"
            faults.insert(0, Fault(misfits, reason, phrase("Fix it, name another {format}."), True))
        return Parsed(replace(batch, records=rows.records()), 0, None, faults)

    def _shape(self) -> dialects.CsvShape:
        input, shape = self.input, dialects.shape_of(self.input.head)
        while input.extend_head(len(shape.rows)):
            shape = dialects.shape_of(input.head)
        if shape.width > dialects.MAX_COLUMNS:
            cure = phrase("Save the numbers as .npy, or pass {format:sets}.")
            raise input.error(f"the rows have more than {dialects.MAX_COLUMNS:,} fields", cure)
        if len(shape.body):
            return shape
        if shape.rows.unclosed >= 0:
            raise input.error(*_UNCLOSED, shape.rows.unclosed + 1)
        raise input.error(*NO_RECORDS if input.head.whole else TOO_LONG)

    def _choose(self, body: CsvRows, kinds: Array, has_rows: bool) -> Columns:
        if not has_rows:
            raise InputError(*NO_RECORDS)
        # If no row is sound any choice will do, since reading reports what is wrong with the first.
        kinds = kinds if len(body) else np.full((1, len(self._places)), csv_kinds.TEXT)
        fields = csv_kinds.fields_of(body, kinds, list(self._places), self.wants_numbers)
        empty = [field.name for field in fields if field.kind == "other"]
        for name in (field.name for field in fields[:1000] if field.kind == "text"):
            cells = CsvCells(body.text, body[:20].column(self._places[name]), self._spelling)
            self.doubt_text(name, cells.values, self._named)
        return Columns.among(fields, self.options, named=self._named, index=empty)

    def _explain(self, shape: dialects.CsvShape, header: headers.Header) -> None:
        """Say what was a guess."""
        notify, line = self.input.notify, (shape.body if header.row is None else header.row).numbers[0] + 1
        if len(titles := shape.titles.numbers[shape.titles.numbers < line - 1] + 1):
            lines = f"line {titles[0]} was" if len(titles) == 1 else f"lines {titles[0]}-{titles[-1]} were"
            notify("{}, {} taken for a title, and left out.", lines)
        if not header.sure and header.row is None:
            cure = phrase("If it is a header, name one of its columns with {column}.")
            notify("{}, line {} was taken for a record. {}", line, cure)
        elif not header.sure:
            cure = phrase("If it is a record, name the columns by position, as in {column:1}.")
            notify("{}, line {} was taken for a header. {}", line, cure)
        if shape.dialect.quoting == UNQUOTED:
            notify("the quotes in {} do not pair up, so they were read as plain text.")
        unasked = self.options.format is None and not named_columns(self.options)
        if unasked and shape.width <= 3 and may_be_edges(self.input.head):
            notify("{} was read as a table. If it is a graph, pass {format:edges}.")
