"""How a delimited file is laid out: its delimiter, its width, and the titles above its rows."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamcore.connectors.files.inputs import HEAD_BYTES, Head, end_of_lines
from streamcore.connectors.formats.csv import headers
from streamcore.connectors.formats.csv.delimited import CsvRows, Dialect, scan
from streamcore.connectors.formats.csv.kinds import DECIMAL, EMPTY, INTEGER, TEXT, kinds_of, usual_kinds
from streamcore.connectors.formats.csv.scanner import DOUBLED, ESCAPED, UNQUOTED
from streamcore.connectors.formats.scanning.characters import SPACE
from streamcore.connectors.formats.scanning.tokens import pieces
from streamcore.items.columns import Array

MAX_COLUMNS = 2**20
DELIMITERS = "\t;,| "

_ONE_COLUMN = Dialect("\n")
_DECLARED = re.compile(rb'"?sep=([\t -~])"?[,;\t]*[\r\n]', re.IGNORECASE)


class CsvShape(NamedTuple):
    """The head of a file, as one dialect would divide it."""

    dialect: Dialect
    rows: CsvRows
    """The whole rows of the head, less any `sep=` line."""
    body: CsvRows
    """Those that are neither titles nor comments. The first may be a header."""
    width: int
    titles: CsvRows
    fitting: float
    """The share of the titles and the body that has the width."""
    numeric: float
    """The share of the body's first cells that hold numbers."""


def shape_of(head: Head, delimiters: str = DELIMITERS) -> CsvShape:
    """By the delimiter that gives most rows one width, and of several by that which gives most numbers."""
    shapes = _shapes(head, delimiters)
    found = max(shapes, key=lambda shape: (shape.fitting, round(shape.numeric, 1)), default=None)
    return _shape(head, _ONE_COLUMN) if found is None or _is_one_column(found) else found


def is_table(head: Head) -> bool:
    """Whether all rows have equally many cells, which commas or semicolons divide, or which hold decimals."""
    if not _may_be_table(head):
        return False
    for shape in (*_shapes(head, "\t;, "), _shape(head, _ONE_COLUMN)):
        body = shape.body
        fit = shape.body.fit(shape.width)
        if shape.width > MAX_COLUMNS:
            return False
        if len(body) < max(3 * len(shape.titles), 1 if shape.numeric == 1 else 2) or shape.rows.stray >= 0:
            continue
        if fit.all() and shape.dialect.delimiter in ",;" and not _is_one_column(shape):
            return True
        # Rows of decimals are no text, so one of another length is a fault and no reason to doubt.
        if (fit.all() or (shape.numeric > 0.8 and fit.mean() > 0.5)) and _holds_decimals(shape):
            return True
    return False


def _may_be_table(head: Head) -> bool:
    """A look that spares most sets and texts the kernels, and their compilation."""
    lines = [line.rstrip(b",; \t") for line in head.records[-20:]]
    text = head.text
    if b'"' in text and re.search(rb'[,;\t] *"|" *[,;\t]', text):
        return True
    for delimiter in (b",", b";"):
        counts = Counter(line.count(delimiter) for line in lines if delimiter in line)
        if 3 * max(counts.values(), default=0) >= len(lines) > 0:
            return True
    numeric = sum(bool(re.search(rb"\d", line)) for line in lines)
    return 2 * numeric >= len(lines) > 0 and any(mark in text for mark in (b".", b",", b"e-", b"e+"))


def _shapes(head: Head, delimiters: str) -> Iterator[CsvShape]:
    """The head as each delimiter would divide it, where that gives columns."""
    declared = _DECLARED.match(head.text)
    for delimiter in declared[1].decode() if declared else delimiters:
        if not (declared or delimiter.encode() in head.text):
            continue
        quotings = [DOUBLED]
        if b'\\"' in head.text:
            quotings.append(ESCAPED)
        if delimiter == "\t" and b'"' in head.text:
            quotings.append(UNQUOTED)
        for quoting in quotings:
            shape = _shape(head, Dialect(delimiter, quoting, comments=True))
            trailing = shape.fitting == 1 and shape.body.counts.min() > 1
            if declared or ((shape.width > 1 or trailing) and (delimiter != " " or shape.numeric > 0.5)):
                yield shape


def _shape(head: Head, dialect: Dialect) -> CsvShape:
    rows, whole = _rows(head, dialect)
    comments = rows.comments()
    plain = rows if comments.all() else rows[~comments]
    if not len(plain):
        return CsvShape(dialect, rows, plain, 1, plain, 0, 0)
    width = _width(plain)
    if width > MAX_COLUMNS:
        return CsvShape(dialect, rows, plain, width, plain[:0], 1, 0)
    top = headers.first_rows(plain, width)
    kinds = kinds_of(top, width)
    numbers = np.isin(kinds, (INTEGER, DECIMAL)).sum(axis=1)
    held = (kinds != EMPTY).sum(axis=1)
    # A spreadsheet pads its title with empty cells.
    unlike = ~top.fit(width) | ((2 * held <= width) & (top.filled < width))
    titles = int((unlike & (2 * numbers <= held) & (kinds[:, 0] == TEXT)).argmin())
    if width == 1 and not titles:
        titles = _titles_of_one_column(top, kinds)
    if _groups_the_names(kinds[titles:]):
        titles += 1
    fitting = float(plain.fit(width).mean())
    # A quote that swallows lines leaves few rows, which may all fit.
    if rows.stray >= 0 or (whole and rows.unclosed >= 0):
        fitting -= 0.1
    numeric = float(numbers[titles:].sum() / max(1, held[titles:].sum()))
    return CsvShape(dialect, rows, plain[titles:], width, plain[:titles], fitting, numeric)


def _rows(head: Head, dialect: Dialect) -> tuple[CsvRows, bool]:
    """The whole rows, and whether they are the whole input. A head grown long for one dialect is not all
    scanned for the others."""
    text = np.frombuffer(head.text, np.uint8)
    size = HEAD_BYTES
    while True:
        data = text[:size]
        whole = head.whole and size >= len(text)
        rows = scan(data if whole or data[-1] in b"\r\n" else data[: end_of_lines(data)], dialect)
        if len(rows) > 2 or size >= len(text):
            return rows[1:] if _DECLARED.match(head.text) else rows, whole
        size *= 4


def _width(rows: CsvRows) -> int:
    """The least width that most rows fit. Where that is 1 or none is usual, the first row's."""
    filled, counts = (np.minimum(cells, MAX_COLUMNS + 1) for cells in (rows.filled, rows.counts))
    size = int(counts.max()) + 2
    first = int(filled[0])
    fits = np.cumsum(np.bincount(filled, minlength=size) - np.bincount(counts + 1, minlength=size))
    return first if first > 1 and (fits.argmax() == 1 or fits.max() == 1) else int(fits.argmax())


def _titles_of_one_column(top: CsvRows, kinds: Array) -> int:
    """They have the column's width, so only a header below them gives them away."""
    if usual_kinds(kinds)[0] != TEXT:
        return max(0, int((kinds[:, 0] == TEXT).argmin()) - 1)
    named = [headers.is_usual(top.cells(row, 1)[0]) for row in range(min(len(top), 4))]
    row = named.index(True) if any(named) else 0
    return row if row and (top.numbers[row] > row or len(top.cells(0, 1)[0].split()) > 1) else 0


def _groups_the_names(kinds: Array) -> bool:
    """Whether the first row has headings that span columns, as "Size,,Price" above "width,height,net"."""
    if len(kinds) < 4 or not (kinds[1] == TEXT).all() or not np.isin(kinds[0], (EMPTY, TEXT)).all():
        return False
    return bool(((kinds[0] == EMPTY) & (usual_kinds(kinds[2:]) == DECIMAL))[1:].any())


def _is_one_column(shape: CsvShape) -> bool:
    """Whether what seems a title of one cell is the start of one column, whose cells hold the delimiter."""
    if shape.width == 1 or not len(shape.titles) or shape.titles.counts[0] > 1:
        return False
    header = headers.judge_first_row(shape.body, shape.width, ())
    name = shape.titles.cells(-1, 1)[0]
    if shape.numeric > 0.3:
        decimal_commas = shape.width == 2 and shape.dialect.delimiter == "," and header.row is None
        return decimal_commas and not re.search(rb"[^-\d,\s]", shape.body.records().values.tobytes())
    spaced = shape.body.text[shape.body.stops[shape.body.firsts[0] + 1] + 1] == SPACE
    doubtful = not header.sure and (spaced or headers.is_usual(name))
    return header.row is None or doubtful or bool(shape.body.fit(shape.width).mean() <= 0.8)


def _holds_decimals(shape: CsvShape) -> bool:
    top = shape.body[: 2 + 2**16 // shape.width]
    numeric = np.flatnonzero(usual_kinds(kinds_of(top, shape.width)) == DECIMAL)
    marks = b".eE" if shape.dialect.delimiter in ", \n" else b".,eE"
    return bool(np.isin(pieces(top.text, *top.spans(numeric).reshape(-1, 2).T).values, list(marks)).any())
