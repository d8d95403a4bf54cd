"""What the file of `evaluate --picks` holds: ids, a result, or the picked records themselves."""

import json
import re
from pathlib import Path
from typing import Any

from streamcore.connectors.formats.detection import formats_by_name
from streamcore.errors import InputError

_HEADER_LINES = 10
"""A title may stand above a table's header."""


def read_picks(path: str, id_column: str | None) -> dict[str, Any] | None:
    """The result, or just its "ids". None if the file holds records, which are to be read as the input is."""
    try:
        content = open(0, "rb", closefd=False).read() if path == "-" else Path(path).read_bytes()  # noqa: SIM115
    except OSError as error:
        raise InputError(str(error.strerror)) from error
    found = _with_ids(content, path, id_column)
    if found is None and not Path(path).is_file():
        raise InputError("this is neither a list of ids nor a result, and records cannot come from a pipe")
    return found


def _with_ids(content: bytes, path: str, id_column: str | None) -> dict[str, Any] | None:
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        if not text.lstrip().startswith(("{", "[")):
            lines = [line.strip() for line in text.splitlines() if line.strip()]
            return None if "\0" in text or _are_records(lines, path, id_column) else {"ids": lines}
        found = json.loads(text)
    except (ValueError, RecursionError):
        return None
    if isinstance(found, dict):
        return found if "ids" in found else None
    return None if any(isinstance(each, dict | list) for each in found) else {"ids": found}


def _are_records(lines: list[str], path: str, id_column: str | None) -> bool:
    if id_column is None or not lines:
        return any(re.search(r"[\s,;|]", line) for line in lines)
    # An id from a column may hold any character, so only a header or the file's name tells of a table.
    named = not {"csv", "tsv"}.isdisjoint(formats_by_name(path))
    rows = ([cell.strip(' "') for cell in re.split(r"[\t,;|]", line)] for line in lines[:_HEADER_LINES])
    return any(len(cells) > 1 and (named or id_column in cells) for cells in rows)
