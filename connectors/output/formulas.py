"""Cells of a CSV file that a spreadsheet would run as formulas. They get a notice, and stay as they are."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO, cast

from streamcore.connectors.files.places import extension_of
from streamcore.connectors.files.remote import shown

_SIGNS = "=+@-"
_NUMBER = re.compile(r"[-+]([\d.,]*\d[\d.,]*(e[-+]?\d+)?|inf|nan)?%?", re.IGNORECASE)
_SUSPECT = re.compile(rb'(?:^|[,\t\n])"?(?:[=@]|[-+](?![\d.]+(?:e[-+]?\d+)?[,\t\r\n]))')
"""A quick look that passes over plain numbers. It also finds signs within quoted cells."""
_CELL = re.compile(r'(?:"((?:[^"]++|"")*+)"|([^,\t\r\n]*+))[,\t\r\n]')


@contextmanager
def watch_for_formulas(stream: BinaryIO, path: str, notices: list[str]) -> Iterator[BinaryIO]:
    """A stream for a file that streamcore composes. Each write must hold whole rows."""
    if extension_of(path) not in (".csv", ".tsv"):
        yield stream
        return
    watch = _FormulaWatch(stream)
    yield cast(BinaryIO, watch)
    if watch.first is not None:
        example = " ".join(watch.first[:30].split())
        notices.append(
            f'{shown(path)} has cells such as "{example}", which a spreadsheet would run as formulas. '
            "Import its columns as text, or write the records as .xlsx, where they stay text."
        )


class _FormulaWatch(io.RawIOBase):
    """It passes rows on, and keeps the first cell that starts as a formula does."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self.first: str | None = None

    def writable(self) -> bool:
        return True

    def write(self, rows: Any) -> int:
        if self.first is None and _SUSPECT.search(rows):
            cells = (cell[1] or cell[2] for cell in _CELL.finditer(bytes(rows).decode(errors="replace")))
            self.first = next(filter(_is_formula, cells), None)
        return self._stream.write(rows)


def _is_formula(cell: str | None) -> bool:
    return bool(cell and cell[0] in _SIGNS and not _NUMBER.fullmatch(cell))
