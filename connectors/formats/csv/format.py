"""A table as delimited text."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from streamcore.connectors.files.inputs import HEAD_RECORDS, TOO_LONG, Chunk, Head, Input
from streamcore.connectors.files.places import extension_of
from streamcore.connectors.files.streams import Unreadable
from streamcore.connectors.formats.base import NO_RECORDS, Format, Layout, Parsed
from streamcore.connectors.formats.csv import cells as csv_cells
from streamcore.connectors.formats.csv import dialects, headers, rewriting
from streamcore.connectors.formats.csv import kinds as csv_kinds
from streamcore.connectors.formats.csv.cells import CsvCells
from streamcore.connectors.formats.csv.delimited import CsvRows, end_of_rows, scan
from streamcore.connectors.formats.csv.details import CsvDetails
from streamcore.connectors.formats.csv.scanner import UNQUOTED
from streamcore.connectors.formats.sparse.edges import may_be_edges
from streamcore.connectors.formats.tabular import NewColumns, TableFormat
from streamcore.connectors.tables import values
from streamcore.connectors.tables.choosing import ColumnGroup
from streamcore.connectors.tables.columns import Columns, named_columns
from streamcore.errors import InputError, phrase
from streamcore.items.columns import Array
from streamcore.objectives.faults import Fault
from streamcore.results.picks import Picks

# The commas of Python's timestamps, and of browsers' names in a web server's log, divide no fields.
_LOGGED = re.compile(rb'[^,;\t]{0,200}?(\d\d:\d\d:\d\d,\d{3}[ \]]|:\d\d [-+]\d{4}\] ")')
_UNCLOSED = "a cell opens with a quote that is not closed", 'Close it, and write a quote within a cell as "".'


class Csv(TableFormat):
    """A row of cells a record."""

    multiline = True
    is_reusable = True
    details_type = CsvDetails
    delimiters: ClassVar[str] = dialects.DELIMITERS
    numeric = False
    """Whether only numbers are read, so that a line that starts with # or % is a comment."""
    added: Sequence[tuple[str, str]] = ()
    """For each partition that the rows do not hold themselves, its key and its name as a column."""
    order: list[int] | None = None
    """Where the printed columns stand in this input's rows, if the rows cannot be printed as they are."""

    @classmethod
    def recognises(cls, head: Head) -> bool:
        return not all(map(_LOGGED.match, head.records)) and dialects.is_table(head)

    def examine(self, input: Input, first: Format | None) -> None:
        earlier = first if isinstance(first, Csv) else None
        shape = self._shape()
        header = self._find_header(shape, earlier)
        names = self._name_columns(shape, header)
        self.require_given(names)
        records = self._skip_to_records(shape, header)
        sample = records[records.fit(len(self.places))][:HEAD_RECORDS]
        kinds = csv_kinds.kinds_of(sample, len(self.places))
        self.spelling = csv_kinds.spelling_of(sample, kinds, shape.dialect.delimiter)
        self.dialect = shape.dialect
        names = self._order_columns(names, earlier)

        has_rows = bool(len(records)) or shape.rows.unclosed >= 0
        if not has_rows and not input.head.whole:
            raise input.error(*TOO_LONG, self.preamble + 1)
        choose = partial(self._choose, sample, kinds, has_rows)
        self.set_layout(first, choose, names, self._header_line(header), details=self.details())
        self.numeric = all(part.kind == "numbers" for part in self.columns.parts)
        starts_with_text = csv_kinds.usual_kinds(kinds[:, :1])[0] == csv_kinds.TEXT
        self.dialect = shape.dialect._replace(comments=self.numeric and not starts_with_text)
        if earlier and len(self.places) > 1 and earlier.dialect.delimiter != self.dialect.delimiter:
            raise input.error(
                f"its delimiter is not that of {earlier.input.name}, so they cannot be read as one table",
                "Save both with the same delimiter.",
            )
        self._explain(shape, header)

    def details(self) -> CsvDetails:
        extension = extension_of(self.input.name)
        return CsvDetails(self._printed_delimiter, self.dialect.quoting, self.spelling.marks, extension)

    @property
    def _printed_delimiter(self) -> str:
        """A file of one column has no delimiter, but needs one once columns are added to it."""
        return "," if self.added and self.dialect.delimiter == "\n" else self.dialect.delimiter

    def fits(self, content: bytes) -> bool:
        """It has the same header, and nothing that could be quoted or spelt in a way of its own."""
        body = content[self.begin :]
        delimiter = self.dialect.delimiter.encode()
        if len(self._lead) != self.begin or not content.startswith(self._lead):
            return False
        line = re.match(rb"[^\r\n]*", body)[0]  # type: ignore[index]
        is_numbers = re.fullmatch(rb"[-+.\deE,;\t ]+", line) and line.count(delimiter) == len(self.places) - 1
        if (not self.named and not is_numbers) or b'\\"' in body or (delimiter == b"\t" and b'"' in body):
            return False
        if self.spelling.marks != ".":
            return self.spelling.marks == ".," or b"." not in body
        has_numbers = self.columns.roles or any(part.kind == "numbers" for part in self.columns.parts)
        return not (has_numbers and re.search(rb'"[^"a-z]*\d,\d' if delimiter == b"," else rb"\d,\d", body))

    @classmethod
    def rows(cls, picks: Picks, layout: Layout) -> Iterator[list[Any]]:
        return rewriting.typed_rows(picks, layout)

    @classmethod
    def with_columns(cls, picks: Picks, layout: Layout, columns: NewColumns) -> tuple[Picks, Layout]:
        return rewriting.with_columns(picks, layout, columns)

    def cut(self, data: Array) -> int:
        return end_of_rows(data, self.dialect)

    def parse(self, chunk: Chunk) -> Parsed:
        rows = self._rows(chunk)
        parsed = self.within_bounds(rows.ends - rows.starts, lambda some: self._parse(rows[some]))
        if self.spelling.warnings:
            cell = self.spelling.warnings[0]
            hint = "If that is wrong, save the numbers with decimal points and no thousands separators."
            self.input.notify('in {}, "{}" was read as {:g}. {}', cell, self.spelling.number(cell), hint)
        # A row of sums is far from all others, so it is sure to be picked.
        if self.numeric and len(rows) and re.fullmatch(r"(?i)(grand )?(totals?|sum):?", rows.cells(-1, 1)[0]):
            self.input.notify("{} has a row of totals, which was read as a record. Remove it.")
        return parsed._replace(lines=rows.lines, starts=rows.numbers)

    def measure(self, chunk: Chunk) -> tuple[int, int]:
        rows = self._rows(chunk)
        return len(rows), rows.lines

    def _rows(self, chunk: Chunk) -> CsvRows:
        rows = scan(chunk.data, self.dialect)
        if rows.stray >= 0 or rows.unclosed >= 0:
            raise Unreadable(*_UNCLOSED, rows.stray if rows.stray >= 0 else rows.unclosed)
        if self.numeric and (comments := rows.comments()).any():
            # Where the first column is text, "#ff0000,1,2" is a record.
            return rows[~comments if self.dialect.comments else ~comments | rows.fit(len(self.places))]
        return rows

    def _parse(self, rows: CsvRows) -> Parsed:
        added = {name: self.input.partitions.get(key) for key, name in self.added}

        def cells(name: str) -> values.Cells:
            if name in added:
                return values.Cells([added[name]] * len(rows))
            return CsvCells(rows.text, rows.column(self.places[name]), self.spelling)

        def matrix(part: ColumnGroup) -> Array:
            places = np.array([self.places[name] for name in part.columns])
            return csv_cells.matrix(rows, places, self.spelling)

        batch, faults = self.columns.gather(
            cells, matrix if added.keys().isdisjoint(self.columns.used) else None
        )
        width = len(self.places)
        if len(misfits := np.flatnonzero(~rows.fit(width))):
            count = min(rows.counts[misfits[0]], max(rows.filled[misfits[0]], width))
            others = "the header has" if self.named else "the others have"
            reason = f"the row has {count} {'field' if count == 1 else 'fields'}, but {others} {width}"
            faults.insert(0, Fault(misfits, reason, phrase("Fix it, name another {format}."), True))
        records = rows.records()
        if self.order:
            ending = self._ending(list(added.values()), self.layout.header)
            records = rewriting.rearrange(rows, self.order, self.dialect.delimiter, ending)
        return Parsed(replace(batch, records=records), 0, None, faults)

    def _ending(self, cells: Sequence[Any], header: bytes) -> bytes:
        """More cells, and the header's own line end."""
        delimiter = self._printed_delimiter
        more = (delimiter.encode() + rewriting.format_cell(cell, delimiter) for cell in cells)
        return b"".join(more) + (b"\r\n" if header.endswith(b"\r\n") else b"\n")

    def _find_header(self, shape: dialects.CsvShape, earlier: "Csv | None") -> headers.Header:
        wanted = named_columns(self.options)
        if earlier:
            wanted += earlier.layout.columns
        elif self.given:
            wanted += self.given.used
        return headers.header_of(shape.rows, shape.body, shape.width, shape.dialect.delimiter == " ", wanted)

    def _name_columns(self, shape: dialects.CsvShape, header: headers.Header) -> list[str]:
        """The names of the rows' own columns, and then those of the partitions that the rows lack."""
        names = headers.names_in(header, shape.body, shape.width)
        self.places = {name: place for place, name in enumerate(names)}
        self.named = header.row is not None
        keys = [key for key in self.input.partitions if key not in self.places]
        self.added = [(key, key if self.named else str(at)) for at, key in enumerate(keys, len(names) + 1)]
        return [*names, *(name for _, name in self.added)]

    def _skip_to_records(self, shape: dialects.CsvShape, header: headers.Header) -> CsvRows:
        """Start the reading below any titles, header and row of units. It gives the head's other rows."""
        if header.row is not None:
            self._skip_row(header.row)
        elif len(shape.titles) or shape.numeric > 0.3:
            self.skip_lines(int(shape.body.numbers[0]))
        else:
            self.skip_lines(int(shape.rows.numbers[0]))  # Above rows of text, what starts with # is text.
        records = shape.body[shape.body.numbers >= self.preamble]
        # With on_error="skip", a row of units is a bad record, which keeps its record number.
        if self.named and self.options.on_error != "skip" and headers.is_units(records, list(self.places)):
            self.input.notify(
                "{}, line {} was taken for a row of units, and left out.", records.numbers[0] + 1
            )
            self._skip_row(records[:1])
            records = records[1:]
        self._lead = b"".join(self.input.head.lines[: self.preamble])
        return records

    def _skip_row(self, row: CsvRows) -> None:
        lines = row.records().values.tobytes().splitlines()
        self.skip_lines(int(row.numbers[0]) + len(lines))

    def _order_columns(self, names: list[str], earlier: "Csv | None") -> list[str]:
        """The names as they are printed. An input with the first one's columns takes their order too."""
        if self.added:
            self.order = list(range(len(self.places)))
        if earlier is None or not self.named:
            return names
        printed = list(earlier.layout.columns)
        own = [name for name in printed if name in self.places]
        if names == printed or set(names) != set(printed) or own != printed[: len(own)]:
            return names
        self.order = [self.places[name] for name in own]
        return printed

    def _header_line(self, header: headers.Header) -> bytes:
        """The header as it is printed, with the names of the added columns."""
        if header.row is None:
            return b""
        line = header.row.records().values.tobytes()
        if not self.added:
            return line
        return line.rstrip(b"\r\n") + self._ending([name for _, name in self.added], line)

    def _shape(self) -> dialects.CsvShape:
        input = self.input
        shape = dialects.shape_of(self.input.head, self.delimiters)
        while input.extend_head(len(shape.rows)):
            shape = dialects.shape_of(input.head, self.delimiters)
        if shape.width > dialects.MAX_COLUMNS:
            hint = phrase("Save the numbers as .npy, or pass {format:sets}.")
            raise input.error(f"the rows have more than {dialects.MAX_COLUMNS:,} fields", hint)
        if len(shape.body):
            return shape
        if shape.rows.unclosed >= 0:
            raise input.error(*_UNCLOSED, shape.rows.unclosed + 1)
        raise input.error(*NO_RECORDS if input.head.whole else TOO_LONG)

    def _choose(self, body: CsvRows, kinds: Array, has_rows: bool) -> Columns:
        if not has_rows:
            raise InputError(*NO_RECORDS)
        # If no row is sound any choice will do, since reading reports what is wrong with the first.
        kinds = kinds if len(body) else np.full((1, len(self.places)), csv_kinds.TEXT)
        fields = csv_kinds.fields_of(body, kinds, list(self.places), self.wants_numbers)
        empty = [field.name for field in fields if field.kind == "other"]
        for name in (field.name for field in fields[:1000] if field.kind == "text"):
            cells = CsvCells(body.text, body[:20].column(self.places[name]), self.spelling)
            self.warn_if_numeric(name, cells.values, self.named)
        fields += [values.field(name, [self.input.partitions[key]]) for key, name in self.added]
        return Columns.choose(fields, self.options, named=self.named, index=empty)

    def _explain(self, shape: dialects.CsvShape, header: headers.Header) -> None:
        """Say what was a guess."""
        notify = self.input.notify
        line = (shape.body if header.row is None else header.row).numbers[0] + 1
        if len(titles := shape.titles.numbers[shape.titles.numbers < line - 1] + 1):
            lines = f"line {titles[0]} was" if len(titles) == 1 else f"lines {titles[0]}-{titles[-1]} were"
            notify("{}, {} taken for a title, and left out.", lines)
        if not header.sure and header.row is None:
            hint = phrase("If it is a header, name one of its columns with {column}.")
            notify("{}, line {} was taken for a record. {}", line, hint)
        elif not header.sure:
            hint = phrase("If it is a record, name the columns by position, as in {column:1}.")
            notify("{}, line {} was taken for a header. {}", line, hint)
        if shape.dialect.quoting == UNQUOTED:
            notify("the quotes in {} do not pair up, so they were read as plain text.")
        unasked = self.options.format is None and not named_columns(self.options)
        if unasked and shape.width <= 3 and may_be_edges(self.input.head):
            notify("{} was read as a table. If it is a graph, pass {format:edges}.")
