"""The files within a zip archive, which .npz and .xlsx are too. They are read without being unpacked."""

import io
import weakref
import zipfile
import zlib
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO, cast

from streamcore.connectors.files.data_sets import lakehouse
from streamcore.connectors.files.data_sets.splits import find_splits
from streamcore.connectors.files.inputs import Input
from streamcore.connectors.files.listing import data_files, read_partitions
from streamcore.connectors.files.places import Place
from streamcore.connectors.files.streams import Unreadable
from streamcore.errors import InputError

ZIP_MAGIC = b"PK\x03\x04"
FREE_BYTES = 2**28
MOST_GROWTH = 200
"""Anything may expand to 256 MiB. Beyond that it may expand to 200 times its stored size."""

_DAMAGED = "the archive is damaged or cut short", "Copy or download it again."
_FAILURES = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, NotImplementedError)


def require_modest_growth(stored: int, expanded: int, hint: str) -> None:
    if expanded > max(FREE_BYTES, MOST_GROWTH * stored):
        sizes = f"it expands from {stored:,} bytes to {expanded:,}"
        raise InputError(f"{sizes}, past the limit of 256 MiB or {MOST_GROWTH} times its size", hint)


def members_of(input: Input) -> dict[str, Place]:
    """By their names in the archive. `zipfile` gives no more of one than it declares."""
    file = input.seekable()
    with input.locate_errors():
        try:
            archive = zipfile.ZipFile(file)
        except _FAILURES as error:
            raise InputError(*_DAMAGED) from error
        weakref.finalize(archive, file.close)
        entries = [entry for entry in archive.infolist() if not entry.is_dir()]
        expanded = sum(entry.file_size for entry in entries)
        require_modest_growth(file.seek(0, io.SEEK_END), expanded, "If you trust it, unpack it first.")
    return {
        entry.filename: Place(
            f"{input.name}/{entry.filename}",
            partial(_open, archive, entry),
            entry.file_size,
            seeks=False,
            container=input.place,
        )
        for entry in entries
    }


def data_members(input: Input, known: Collection[str], notices: list[str]) -> list[Place]:
    """An archive's data files, as a folder's would be chosen."""
    members = members_of(input)
    for kind in lakehouse.tables_among(members).values():
        raise lakehouse.unreadable_table(kind, input.name)
    names = data_files(input.name, {name: place.size or 0 for name, place in members.items()}, known, notices)
    if splits := find_splits(names):
        hint = f"Unpack it and name one, as in {next(iter(splits.values()))}."
        raise InputError(f"this data set has the splits {', '.join(splits)}", hint, where=input.name)
    return [
        replace(members[name], found=True, partitions=partitions)
        for name, partitions in zip(names, read_partitions(names), strict=True)
    ]


class _Member(io.RawIOBase):
    """A member whose damage is `Unreadable`, so that it is reported at its line."""

    def __init__(self, file: Any) -> None:
        self._file = file

    def read(self, size: int = -1) -> bytes:
        try:
            return bytes(self._file.read(size))
        except _FAILURES as error:
            raise Unreadable(*_DAMAGED) from error


def _open(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> BinaryIO:
    # zipfile expands bzip2 and LZMA without a bound on each piece.
    if entry.flag_bits & 1 or entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("it is encrypted, or compressed by a method other than deflate", "Unpack it first.")
    try:
        return cast(BinaryIO, _Member(archive.open(entry)))
    except _FAILURES as error:
        raise InputError(*_DAMAGED) from error
