"""Folders that are tables of Delta Lake, Iceberg or Hudi.

Such a folder keeps the Parquet files of earlier versions, so only the table's log can say which rows exist.
"""

import glob
import os
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from functools import partial

from streamcore.connectors.files import remote
from streamcore.connectors.files.data_sets.delta import TablePart, live_files
from streamcore.connectors.files.places import extension_of
from streamcore.errors import InputError

DELTA = "Delta Lake"
_EXTENSIONS = (".parquet", ".orc")
_MARKS = {
    DELTA: ("_delta_log", r"_delta_log(/|$)"),
    "Iceberg": ("metadata/*.metadata.json*", r"metadata/[^/]*\.metadata\.json(\.gz)?$"),
    "Hudi": (".hoodie", r"\.hoodie(/|$)"),
}
"""What a table's folder holds: as a pattern to search with, and as an expression to match paths with."""
_MARKED = {kind: re.compile(rf"((?:.*/)?){expression}") for kind, (_, expression) in _MARKS.items()}


def keep_live_files(
    root: str, listed: Collection[str], chosen: list[str], *, searches: bool, is_whole: bool
) -> dict[str, TablePart | None]:
    """The chosen files below `root`, but of a Delta Lake table only those of its present version.

    `listed` are all the files that were found, and `is_whole` says that no pattern left any out. Without
    `searches`, a table is known only if its log is among them.
    """
    files: dict[str, TablePart | None] = dict.fromkeys(chosen)
    stored = [file for file in chosen if extension_of(file) in _EXTENSIONS]
    if not stored:
        return files
    tables = tables_among(root + file for file in listed)
    if searches:
        tables |= _tables_around(root, stored)
    for folder, kind in sorted(tables.items()):
        within = [file for file in stored if (root + file).startswith(folder)]
        if not within:
            continue
        if kind != DELTA:
            raise unreadable_table(kind, remote.shown(folder or "."))
        for file in within:
            files.pop(file, None)
        files.update(_live_files_below(root, folder, listed, is_whole))
    if not files:
        problem = "the present version of the Delta Lake table has no rows here"
        raise InputError(problem, "Check the path.", where=remote.shown(root or "."))
    return files


def warn_of_table(path: str, notices: list[str]) -> None:
    """A file that is named is read as it is. But it may be a shell that named it, for a pattern."""
    if remote.is_url(path) or extension_of(path) not in _EXTENSIONS:
        return
    for folder, kind in _tables_around(path[: path.rfind("/") + 1], ()).items():
        notice = f"{folder or './'} is a table of {kind}, so the files named in it may hold deleted rows."
        if kind == DELTA:
            notice += " To read only the rows that it has now, name its folder."
        if notice not in notices:
            notices.append(notice)


def tables_among(paths: Iterable[str]) -> dict[str, str]:
    """The kind of each table that these paths show, by its folder with the separator."""
    tables = {}
    for path in paths:
        for kind, marked in _MARKED.items():
            if found := marked.match(path):
                tables[found[1]] = kind
    return tables


def _tables_around(root: str, files: Iterable[str]) -> dict[str, str]:
    """The tables that some files below `root` are part of, found by a search of the folders that hold them.

    Each look into a bucket is a request, so there the search starts at the root.
    """
    folders = {root}
    if not remote.is_url(root):
        folders |= {root + file[: file.rfind("/") + 1] for file in files}
    candidates = {candidate for folder in folders for candidate in _possible_tables(folder)}
    return {
        folder: kind
        for folder in sorted(candidates)
        for kind, (pattern, _) in _MARKS.items()
        if _holds(folder, pattern)
    }


def unreadable_table(kind: str, where: str) -> InputError:
    problem = f"this is a table of {kind}, whose files may hold deleted rows"
    if kind == DELTA:
        return InputError(problem, "Unpack it, and name its folder.", where=where)
    hint = f"streamcore cannot read {kind}'s log. Export the table as Parquet, and pass that."
    return InputError(problem, hint, where=where)


def _live_files_below(
    root: str, table: str, listed: Collection[str], is_whole: bool
) -> Iterator[tuple[str, TablePart]]:
    for name, part in live_files(table).items():
        path = table + name
        if not path.startswith(root):
            continue
        if path.removeprefix(root) in listed:
            yield path.removeprefix(root), part
        elif is_whole:
            problem = "this file of the Delta Lake table is missing"
            raise InputError(problem, "Copy the table again.", where=remote.shown(path))


def _possible_tables(folder: str) -> Iterator[str]:
    """A table's files lie in its folder or one below, and then in any folders such as year=2024."""
    plain_folders = 0
    while folder and plain_folders < 2:
        above, separator, name = folder.rstrip("/").rpartition("/")
        if "=" not in name:
            plain_folders += 1
            yield folder
        if above.endswith(":/") or name in ("", ".", ".."):
            return
        folder = above + separator
    if not folder and plain_folders < 2:
        yield ""  # The working directory.


def _holds(folder: str, pattern: str) -> bool:
    if not remote.is_url(folder):
        return bool(glob.glob(os.path.join(glob.escape(folder), pattern)))
    # Whoever may read some files need not be allowed to list what lies around them.
    with suppress(OSError):
        system, inner = remote.file_system(folder)
        return bool(remote.retry(partial(system.glob, f"{inner.rstrip('/')}/{pattern}"), pauses=()))
    return False
