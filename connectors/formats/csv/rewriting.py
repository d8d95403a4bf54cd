"""Rows of delimited text in another form: with their cells in another order, or as typed values."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, BinaryIO

import numpy as np

from streamcore.connectors.files.inputs import Head
from streamcore.connectors.formats.base import Layout
from streamcore.connectors.formats.csv.cells import CsvCells, is_list
from streamcore.connectors.formats.csv.delimited import CsvRows, Dialect, scan
from streamcore.connectors.formats.csv.details import CsvDetails
from streamcore.connectors.formats.csv.dialects import shape_of
from streamcore.connectors.formats.csv.spelling import FLAGS, Spelling
from streamcore.connectors.formats.scanning.characters import QUOTE
from streamcore.connectors.formats.scanning.decimals import decimals
from streamcore.connectors.formats.scanning.tokens import pieces
from streamcore.connectors.formats.tabular import NewColumns, extend_records
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, Ragged
from streamcore.results.picks import Picks

_KINDS = ("integer", "decimal", "flag", "list")
_INTEGERS = re.compile(r"(?:-?\d{1,18}\n)*+")
_NO_QUANTITY = re.compile(r"(?m)^(-?0\d|\+|-?\d{19,}$)")  # A postcode, a telephone number or a long id.


def format_cell(value: object, delimiter: str) -> bytes:
    """As one cell."""
    text = "" if value is None else str(value)
    plain = not re.search(f'["\r\n{re.escape(delimiter)}]', text) and (text or delimiter != " ")
    return (text if plain else '"' + text.replace('"', '""') + '"').encode(errors="replace")


def rearrange(rows: CsvRows, places: Sequence[int], delimiter: str, ending: bytes) -> Ragged:
    """Each row's cells at `places`, as they were written, and then `ending`."""
    if delimiter == "\n":
        cells = CsvCells(rows.text, rows.column(0), Spelling()).values
        return Ragged.of_bytes(format_cell(cell, ",") + ending for cell in cells)
    cells_at = rows.spans(np.array(places))
    quoted = rows.quoted & (cells_at[..., 0] > 0) & (rows.text[cells_at[..., 0] - 1] == QUOTE)
    spans = np.empty((len(rows), len(places), 2, 2), np.int64)
    size = len(rows.text)
    spans[:, :, 0] = cells_at + quoted[..., None] * np.array([-1, 1])
    spans[:, :, 1], spans[:, -1, 1] = (size, size + 1), (size + 1, size + 1 + len(ending))
    text = np.concatenate([rows.text, np.frombuffer(delimiter.encode() + ending, np.uint8)])
    joined = pieces(text, *spans.reshape(-1, 2).T)
    return Ragged("bytes", joined.offsets[:: 2 * len(places)], joined.values)


def write_delimited(delimiter: str, stream: BinaryIO, picks: Picks, layout: Layout) -> None:
    """The same cells, spelt as they were, between other delimiters."""
    batches = (zip(*(cells.values for cells in _columns(batch, layout)), strict=True) for batch in picks)
    for row in chain([layout.columns] if layout.header else [], chain.from_iterable(batches)):
        stream.write(delimiter.encode().join(format_cell(cell, delimiter) for cell in row) + b"\n")


def typed_rows(picks: Picks, layout: Layout) -> Iterator[list[dict[str, Any]]]:
    """A column is of one type if every pick's cell is, missing ones aside. Otherwise it stays text."""
    kinds = [list(_KINDS) for _ in layout.columns]
    for batch in picks:
        for cells, possible in zip(_columns(batch, layout), kinds, strict=True):
            possible[:] = [kind for kind in possible if _holds(cells, kind)]
    for batch in picks:
        columns = (_convert_cells(*pair) for pair in zip(_columns(batch, layout), kinds, strict=True))
        yield [dict(zip(layout.columns, row, strict=True)) for row in zip(*columns, strict=True)]


def with_columns(picks: Picks, layout: Layout, columns: NewColumns) -> tuple[Picks, Layout]:
    """The rows keep their cells as they were written, and the numbers get the file's decimal mark."""
    details = CsvDetails.of(layout)
    dialect = _scan(picks.head(1), layout)[1]
    delimiter = "," if dialect.delimiter == "\n" else dialect.delimiter
    mark = "," if details.marks == "," else "."
    end = b"\r\n" if layout.header.endswith(b"\r\n") else b"\n"

    def line(cells: Iterable[object]) -> bytes:
        return delimiter.encode().join(format_cell(cell, delimiter) for cell in cells) + end

    def extend(batch: Batch, part: NewColumns) -> Ragged:
        own = rearrange(_scan(batch, layout)[0], range(len(layout.columns)), dialect.delimiter, b"")
        added = (
            [str(number).replace(".", mark) for number in row] for row in zip(*part.values(), strict=True)
        )
        pairs = zip(own.to_bytes(), added, strict=True)
        return Ragged.of_bytes(cells + delimiter.encode() + line(more) for cells, more in pairs)

    names = (*layout.columns, *columns)
    details = replace(details, delimiter=delimiter, quoting=dialect.quoting)
    wider = replace(layout, header=layout.header and line(names), columns=names, format_details=details)
    return extend_records(picks, columns, extend), wider


def _columns(batch: Batch, layout: Layout) -> Iterator[CsvCells]:
    rows, _ = _scan(batch, layout)
    spelling = Spelling(CsvDetails.of(layout).marks or ".")
    return (CsvCells(rows.text, rows.column(place), spelling) for place in range(len(layout.columns)))


def _scan(batch: Batch, layout: Layout) -> tuple[CsvRows, Dialect]:
    text = b"".join(record.rstrip(b"\r\n") + b"\n" for record in batch.record_bytes())
    details = CsvDetails.of(layout)
    if details.delimiter is not None and details.quoting is not None:
        dialect = Dialect(details.delimiter, details.quoting)
    else:  # States of version 1 do not say.
        dialect = shape_of(Head(layout.header + text, True)).dialect._replace(comments=False)
    return scan(np.frombuffer(text, np.uint8), dialect), dialect


def _present(cells: CsvCells) -> Array:
    rows = np.flatnonzero(np.isnan(decimals(cells.text, cells.spans, cells.spelling.marks)))
    return np.delete(np.arange(len(cells.spans)), rows[cells.absent(rows)])


def _holds(cells: CsvCells, kind: str) -> bool:
    cells = cells[_present(cells)]
    if kind == "flag":
        return all(cell.lower() in FLAGS for cell in cells.values)
    if kind == "list":
        return all(
            cell[:1] in "[({" and is_list(cell.encode()) and "..." not in cell for cell in cells.values
        )
    if not np.isfinite(decimals(cells.text, cells.spans, cells.spelling.marks)).all():
        return False
    lines = "\n".join([*cells.values, ""])
    return not _NO_QUANTITY.search(lines) and (kind == "decimal" or bool(_INTEGERS.fullmatch(lines)))


def _convert_cells(cells: CsvCells, kinds: Sequence[str]) -> Sequence[Any]:
    if not kinds:
        return cells.values
    rows = _present(cells)
    found = list[Any]([None] * len(cells.spans))
    some: Sequence[Any] = cells[rows].values
    if kinds[0] == "integer":
        some = list(map(int, some))
    elif kinds[0] == "list":
        some = cells[rows].lists().values
    else:
        some = cells[rows].numbers().astype(bool if kinds[0] == "flag" else float).tolist()
    for row, value in zip(rows.tolist(), some, strict=True):
        found[row] = value
    return found
