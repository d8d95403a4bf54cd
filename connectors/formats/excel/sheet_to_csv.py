"""A program that reads a workbook from standard input, and prints one of its sheets as CSV.

calamine holds a sheet as one block of cells, so a small file can ask for gigabytes, and Rust aborts when it
cannot have them. So it runs as a process of its own, under a limit. It imports nothing of ours.

Its arguments are the limit in bytes, and perhaps a sheet's name.
"""

import csv
import json
import resource
import sys
from contextlib import suppress
from typing import Any

DAMAGED, WHICH_SHEET, TOO_LARGE = 3, 4, 5
"""Exit statuses. With the second it prints the names of the sheets."""


def main(limit: str, wanted: str | None = None) -> int:
    from python_calamine import CalamineError, CalamineWorkbook

    with suppress(ValueError, OSError):  # There is a lower limit already.
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (int(limit), int(limit)))
    try:
        book = CalamineWorkbook.from_filelike(sys.stdin.buffer)
        names = book.sheet_names
        if wanted is not None:
            found = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
            found = found or [name for place, name in enumerate(names, 1) if str(place) == wanted.strip()]
        else:
            found = names = [name for name in names if len(names) == 1 or book.get_sheet_by_name(name).start]
        if len(found) > 1 or (wanted is not None and not found):
            json.dump(names, sys.stdout)
            return WHICH_SHEET
        with open(1, "w", encoding="utf-8", errors="replace", newline="", closefd=False) as out:
            for sheet in map(book.get_sheet_by_name, found):
                rows = sheet.iter_rows() if sheet.start else ()
                csv.writer(out, lineterminator="\n").writerows(
                    map(_cell, row[-sheet.width :]) for row in rows
                )
    except CalamineError as error:
        # calamine has a limit of its own, but no class of error for it.
        return TOO_LARGE if "limit" in str(error) else DAMAGED
    return 0


def _cell(value: Any) -> Any:
    """A spreadsheet has no integers, but 7.0 was typed as 7."""
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
