"""A table as delimited text."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from streamcore.columns import Array
from streamcore.connectors import csv_cells, dialects
from streamcore.connectors.choosing import Part, unique
from streamcore.connectors.csv_cells import DECIMAL, TEXT, CsvCells
from streamcore.connectors.delimited import UNQUOTED, Rows, end_of_rows, scan
from streamcore.connectors.dialects import Header, Shape
from streamcore.connectors.formats.base import Format, Parsed
from streamcore.connectors.formats.tabular import Tabular
from streamcore.connectors.inputs import HEAD_RECORDS, TOO_LONG, Chunk, Head, Input
from streamcore.connectors.streams import Unreadable
from streamcore.connectors.tables import Columns, named_columns
from streamcore.connectors.tokens import pieces
from streamcore.errors import InputError
from streamcore.faults import Fault
from streamcore.objectives import wants
from streamcore.options import Options

_UNCLOSED = 'a cell opens with a quote that is not closed. Close it, and write a quote within a cell as "".'
_DECIMAL = re.compile(rb"(?<![^\s,;])[-+]?(\d*[.,]\d+|\d+[eE][-+]?\d)")


class Csv(Tabular):
    name = "csv"
    extensions = (".csv", ".tsv")
    multiline = True

    @classmethod
    def recognises(cls, head: Head) -> bool:
        """Equally many cells in every row, which commas or semicolons divide, or which hold decimals."""
        if not any(mark in head.text for mark in (b",", b";", b".", b"e-", b"e+")):
            return False
        found = [
            *dialects.shapes(head, "\t;, "),
            dialects.shape_as(head, dialects.Dialect(dialects.ONE_COLUMN)),
        ]
        return any(map(_is_table, found))

    def __init__(self, input: Input, options: Options, first: Format | None = None) -> None:
        super().__init__(input, options)
        shape = dialects.best_shape(input.head)
        while input.extend_head(len(shape.rows)):
            shape = dialects.best_shape(input.head)
        if not len(shape.body):
            if shape.rows.unclosed >= 0 and input.head.whole:
                raise input.error(_UNCLOSED, shape.rows.unclosed + 1)
            raise input.error(
                "there are no records. Pass a file that holds some." if input.head.whole else TOO_LONG
            )
        earlier = first if isinstance(first, Csv) else None
        header = dialects.header_of(shape, [*named_columns(options), *(earlier._known() if earlier else ())])
        names, top = self._names(shape, header), shape.body.numbers[0]
        self._count, self._places = len(names), {name: place for place, name in enumerate(names)}
        self._named = header.row is not None
        if header.row is not None:
            top = header.row.numbers[0] + len(header.row.records().values.tobytes().splitlines())
        elif len(shape.titles) == 0 and len(shape.rows) > len(shape.body) and shape.numeric < 0.3:
            top = shape.rows.numbers[0]
        self.skip_lines(int(top))

        body = shape.body[(shape.body.numbers >= top) & shape.body.fit(len(names))][:HEAD_RECORDS]
        kinds = csv_cells.kinds_of(body, len(names))
        self._spelling = csv_cells.spelling_of(body, kinds, shape.dialect.delimiter)
        above = b"" if header.row is None else header.row.records().values.tobytes()
        self.settle(first, partial(self._choose, shape, body, kinds, names), names, above)
        self._numeric = all(part.kind == "numbers" for part in self.columns.parts)
        self._dialect = shape.dialect._replace(
            comments=self._numeric and csv_cells.usual_kinds(kinds[:, :1])[0] != TEXT
        )
        if earlier and len(names) > 1 and earlier._dialect.delimiter != self._dialect.delimiter:
            raise input.error(
                f"its delimiter is not that of {earlier.input.name}, so their rows cannot be printed as one "
                "table. Save both with the same delimiter."
            )
        self._explain(shape, header)

    def cut(self, data: Array) -> int:
        return end_of_rows(data, self._dialect)

    def parse(self, chunk: Chunk) -> Parsed:
        rows = self._rows(chunk)
        parsed = self.within_bounds(rows.ends - rows.starts, lambda some: self._parse(rows[some]))
        if self._spelling.doubts:
            cell = self._spelling.doubts[0]
            self.notices[len(self._said) :] = [
                f'in {self.input.name}, "{cell}" was read as {self._spelling.number(cell):g}. '
                "If that is wrong, save the numbers with decimal points and no thousands separators."
            ]
        return parsed._replace(lines=rows.lines, starts=rows.numbers)

    def measure(self, chunk: Chunk) -> tuple[int, int]:
        rows = self._rows(chunk)
        return len(rows), rows.lines

    def _rows(self, chunk: Chunk) -> Rows:
        rows = scan(chunk.data, self._dialect)
        if rows.stray >= 0 or rows.unclosed >= 0:
            raise Unreadable(_UNCLOSED, rows.stray if rows.stray >= 0 else rows.unclosed)
        if self._numeric and (comments := dialects.is_comment(rows)).any():
            # Where the first column is text, "#ff0000,1,2" is a record.
            return rows[~comments if self._dialect.comments else ~comments | rows.fit(self._count)]
        return rows

    def _parse(self, rows: Rows) -> Parsed:
        def cells(name: str) -> CsvCells:
            return CsvCells(rows.text, rows.spans(np.array([self._places[name]]))[:, 0], self._spelling)

        def matrix(part: Part) -> Array:
            return csv_cells.matrix(
                rows, np.array([self._places[name] for name in part.columns]), self._spelling
            )

        batch, faults = self.columns.gather(cells, np.empty(len(rows), np.int64), matrix)
        if len(misfits := np.flatnonzero(~rows.fit(self._count))):
            count = min(rows.counts[misfits[0]], max(rows.filled[misfits[0]], self._count))
            others = "the header has" if self._named else "the others have"
            reason = f"the row has {count} field{'s' * (count != 1)}, but {others} {self._count}"
            faults.insert(
                0, Fault(misfits, reason, "Fix the row, name another --format, or pass --on-error skip.")
            )
        return Parsed(replace(batch, records=rows.records()), 0, None, faults)

    def _known(self) -> list[str]:
        """How options would name the columns of a later input that is like this one."""
        return list(self._places) if self._named else ["1"]

    def _names(self, shape: Shape, header: Header) -> list[str]:
        if header.row is None:
            return [str(place + 1) for place in range(shape.width)]
        row, body = header.row, shape.body
        names = dialects.cells_of(row, shape.width if row.fit(shape.width)[0] else int(row.filled[0]))
        if dialects.is_comment(row)[0] and re.match(r"[#%] +\S", names[0]):
            names[0] = names[0][1:].strip()
        if len(names) == shape.width - 1:
            # R's write.table gives the column of row names no name, and no place in the header either.
            labels = body[body.numbers > row.numbers[0]].spans(np.zeros(1, np.int64))[:, 0]
            spelt = [body.text[start:stop].tobytes() for start, stop in labels.tolist()]
            if len(set(spelt)) == len(spelt) and not any(map(_DECIMAL.fullmatch, spelt)):
                names.insert(0, "")
        return unique(names)

    def _choose(self, shape: Shape, body: Rows, kinds: Array, names: list[str]) -> Columns:
        if not len(body):
            rest = shape.body[shape.body.numbers >= self.preamble]
            if not len(rest) and shape.rows.unclosed < 0:
                raise InputError("there are no records below the header. Pass a file that holds some.")
            # Any choice will do, since reading reports what is wrong with the first row.
            kinds = np.full((1, len(names)), TEXT)
        vectors = any(wants(term.objective) == "vectors" for term in self.options.terms)
        fields = csv_cells.fields_of(body, kinds, names, vectors)
        empty = [field.name for field in fields if field.kind == "other"]
        return Columns.among(fields, self.options, named=self._named, index=empty)

    def _explain(self, shape: Shape, header: Header) -> None:
        """Say what was a guess."""
        name, row = self.input.name, shape.body[:1] if header.row is None else header.row
        if len(titles := shape.titles.numbers[shape.titles.numbers < row.numbers[0]] + 1):
            lines = f"line {titles[0]} was" if len(titles) == 1 else f"lines {titles[0]}-{titles[-1]} were"
            self.notices.append(f"{name}, {lines} taken for a title, and left out.")
        if not header.sure and header.row is None:
            self.notices.append(
                f"{name}, line {row.numbers[0] + 1} was taken for a record. "
                "If it is a header, name a column of it with --column."
            )
        elif not header.sure:
            self.notices.append(
                f"{name}, line {row.numbers[0] + 1} was taken for a header. "
                "If it is a record, name the columns by position, as in --column 1."
            )
        if shape.dialect.quoting == UNQUOTED:
            self.notices.append(f"the quotes in {name} do not pair up, so they were read as plain text.")
        self._said = tuple(self.notices)


def _is_table(shape: Shape) -> bool:
    body = shape.body
    if not len(body) or shape.rows.stray >= 0:
        return False
    # R's header lacks a name for the row names, and so passes for a title.
    if not body.fit(shape.width).all() or (len(body) < 2 and shape.numeric < 1):
        return False
    if len(shape.titles) and (len(body) < 3 * len(shape.titles) or not dialects.is_titled(shape)):
        return False
    if shape.dialect.delimiter in ",;":
        return True
    kinds = csv_cells.kinds_of(body[: 2 + 2**16 // shape.width], shape.width)
    numeric = np.flatnonzero(csv_cells.usual_kinds(kinds) == DECIMAL)
    spans = body[: len(kinds)].spans(numeric).reshape(-1, 2)
    return bool(np.isin(pieces(body.text, *spans.T).values, list(b".,eE")).any())
