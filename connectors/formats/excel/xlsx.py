"""An Excel workbook. One sheet is turned into CSV on disk, so titles, headers and holes mean the same."""

import json
import math
import os
import re
import subprocess
import sys
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, BinaryIO
from xml.sax.saxutils import escape

from streamcore.connectors.extras import require_extra
from streamcore.connectors.files.archives import members_of
from streamcore.connectors.files.inputs import Input
from streamcore.connectors.files.scratch import ScratchFile
from streamcore.connectors.files.streams import PIECE
from streamcore.connectors.formats.base import NO_RECORDS, Format
from streamcore.connectors.formats.csv.format import Csv
from streamcore.connectors.formats.excel import sheet_to_csv
from streamcore.connectors.tables.choosing import listed
from streamcore.errors import InputError, phrase
from streamcore.options import DEFAULT_MEMORY

_MOST_ROWS = 2**20
_MOST_COLUMNS = 2**14
_OFFICE = "http://schemas.openxmlformats.org"
_LINK = (
    f'<Relationships xmlns="{_OFFICE}/package/2006/relationships"><Relationship Id="r" Target="{{}}" '
    f'Type="{_OFFICE}/officeDocument/2006/relationships/{{}}"/></Relationships>'
)
_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"
_PARTS = {
    "[Content_Types].xml": f'<Types xmlns="{_OFFICE}/package/2006/content-types"><Default Extension="rels" '
    'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
    f'<Override PartName="/xl/workbook.xml" ContentType="{_TYPE}.sheet.main+xml"/>'
    f'<Override PartName="/xl/worksheets/sheet1.xml" ContentType="{_TYPE}.worksheet+xml"/></Types>',
    "_rels/.rels": _LINK.format("xl/workbook.xml", "officeDocument"),
    "xl/_rels/workbook.xml.rels": _LINK.format("worksheets/sheet1.xml", "worksheet"),
    "xl/workbook.xml": f'<workbook xmlns="{_OFFICE}/spreadsheetml/2006/main" '
    f'xmlns:r="{_OFFICE}/officeDocument/2006/relationships">'
    '<sheets><sheet name="picks" sheetId="1" r:id="r"/></sheets></workbook>',
}


class Xlsx(Csv):
    """A sheet's rows. They are printed as CSV."""

    packed = has_sheets = True
    unit = "row"
    delimiters = ","

    def __init__(self, input: Input, options: Any, first: Format | None = None) -> None:
        sheet = _as_csv(input, options.sheet, max(DEFAULT_MEMORY, options.memory_bytes))
        size = os.fstat(sheet.file.fileno()).st_size
        if not size:
            raise input.error(*NO_RECORDS)
        rows = Input(replace(input.place, open=sheet.reopen, size=size, seeks=True, container=input.place))
        rows.choice = input.choice
        super().__init__(rows, options, first)

    def reuse_for(self, input: Input) -> None:
        return None

    @staticmethod
    def write_rows(stream: BinaryIO, rows: Iterable[list[Any]]) -> None:
        """Text is stored as text, so no cell becomes a formula."""
        with zipfile.ZipFile(stream, "w") as book:
            for name, text in _PARTS.items():
                book.writestr(zipfile.ZipInfo(name), text, zipfile.ZIP_DEFLATED)
            entry = zipfile.ZipInfo("xl/worksheets/sheet1.xml")
            entry.compress_type = zipfile.ZIP_DEFLATED
            with book.open(entry, "w", force_zip64=True) as sheet:
                for text in _sheet(rows):
                    sheet.write(text.encode(errors="replace"))


def _as_csv(input: Input, sheet: str | None, limit: int) -> ScratchFile:
    require_extra("excel", "python_calamine", needed_by="reading a spreadsheet")
    if not any(name.endswith("workbook.xml") for name in members_of(input)):
        raise InputError("this is a document, not an .xlsx spreadsheet", "Save its table as CSV.")
    book = ScratchFile()
    rows = ScratchFile()
    with input.seekable() as file, book.file:
        while piece := file.read(PIECE):
            book.append(piece)
        command = [sys.executable, "-P", sheet_to_csv.__file__, str(limit), *filter(None, [sheet])]
        with subprocess.Popen(
            command, stdin=book.file, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as child:
            assert child.stdout is not None
            while (piece := child.stdout.read(PIECE)) and rows.append(piece) < limit:
                pass
    if child.returncode == sheet_to_csv.WHICH_SHEET:
        names = listed(json.load(rows.reopen()), most=40)
        problem = f'there is no sheet "{sheet}"' if sheet else "there are several sheets"
        raise InputError(problem, phrase("Name one with {sheet}: {}.", names))
    if child.returncode == sheet_to_csv.DAMAGED:
        raise InputError("the spreadsheet is damaged", "Save it again.")
    if child.returncode or piece:
        problem = f"the sheet expands past the limit of {limit >> 20:,} MiB"
        raise InputError(
            problem, phrase("Delete any stray cell far from the table, save it as CSV, or raise {memory}.")
        )
    return rows


def _sheet(rows: Iterable[list[Any]]) -> Iterator[str]:
    yield f'<worksheet xmlns="{_OFFICE}/spreadsheetml/2006/main"><sheetData>'
    for number, row in enumerate(rows, 1):
        if number > _MOST_ROWS or len(row) > _MOST_COLUMNS:
            raise InputError("the picks do not fit in a sheet", "Write them as CSV or Parquet.")
        yield f"<row>{''.join(map(_cell, row))}</row>"
    yield "</sheetData></worksheet>"


def _cell(value: Any) -> str:
    if value is None:
        return "<c/>"
    if isinstance(value, bool):
        return f'<c t="b"><v>{value:d}</v></c>'
    # Excel would round a longer integer.
    if (isinstance(value, float) and math.isfinite(value)) or (
        isinstance(value, int) and abs(value) < 10**15
    ):
        return f"<c><v>{value!r}</v></c>"
    text = re.sub(
        r"[\0-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[\da-fA-F]{4}_)", lambda m: f"_x{ord(m[0]):04X}_", str(value)
    )
    return f'<c t="inlineStr"><is><t xml:space="preserve">{escape(text)}</t></is></c>'
