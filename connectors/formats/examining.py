"""From a user's paths to one `Format` for each file, all of one kind and with the same columns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from streamcore.connectors.files.archives import data_members, members_of
from streamcore.connectors.files.inputs import Input
from streamcore.connectors.files.listing import ListedFile, list_files
from streamcore.connectors.files.places import Opener
from streamcore.connectors.formats import FORMATS
from streamcore.connectors.formats.base import NO_RECORDS, Format
from streamcore.connectors.formats.detection import EMPTY, detect, is_archive
from streamcore.connectors.reader_options import ReaderOptions
from streamcore.connectors.tables.choosing import listed
from streamcore.errors import InputError, phrase

EXTENSIONS = {extension for entry in FORMATS.values() for extension in entry.extensions.split()} | {".zip"}
_FEW_FILES = 8


def examined(
    paths: Sequence[str | ListedFile],
    options: ReaderOptions,
    opener: Opener | None,
    choice: Mapping[str, Any] | None,
    notices: list[str],
) -> list[Format]:
    """With an `opener`, each path is one file. Without, it may be a folder, a pattern or an archive too."""
    formats: list[Format] = []
    empty = None
    for input in _open_inputs(paths, options, opener, notices):
        input.choice = choice
        first = formats[0] if formats else None
        # Shards come from one program, so the first speaks for them. A few named files may each differ.
        is_shard = input.place.found or len(paths) > _FEW_FILES
        try:
            with input.locate_errors():
                formats.append(
                    (is_shard and first and first.reuse_for(input)) or _examine(input, options, first)
                )
        except InputError as error:
            # Spark and others write a shard for every task, even one that had no rows.
            if not (input.place.found and is_empty_input(error)):
                raise
            empty = empty or error
        else:
            formats[-1].input.forget_head()
    if empty and not formats:
        raise empty
    return formats


def is_empty_input(error: InputError) -> bool:
    return (error.problem, error.hint) in (NO_RECORDS, EMPTY)


def _open_inputs(
    paths: Sequence[str | ListedFile], options: ReaderOptions, opener: Opener | None, notices: list[str]
) -> Iterator[Input]:
    for file in _list_inputs(paths, opener, notices):
        input = Input(file.locate(opener), options.encoding)
        if file.member is not None:
            member = members_of(input)[file.member]
            yield Input(replace(member, found=True, partitions=file.partitions or {}), options.encoding)
        elif opener is None and is_archive(input):
            for member in data_members(input, EXTENSIONS, notices):
                yield Input(member, options.encoding)
        else:
            yield input


def _list_inputs(
    paths: Sequence[str | ListedFile], opener: Opener | None, notices: list[str]
) -> Iterator[ListedFile]:
    for path in paths:
        if isinstance(path, ListedFile):
            yield path
        elif opener:
            yield ListedFile(path)
        else:
            yield from list_files(path, EXTENSIONS, notices)


def _examine(input: Input, options: ReaderOptions, first: Format | None) -> Format:
    kind = detect(input, options.format)
    if first and kind is not type(first):
        problem = f"its format is {kind.name}, but that of {first.input.name} is {first.name}"
        raise InputError(problem, phrase("Pass inputs of one format, or name it with {format}."))
    if options.sheet is not None and not kind.has_sheets:
        raise InputError(phrase("{sheet} is for a spreadsheet, but this is {}", kind.name), "Leave it out.")
    format = kind(input, options, first)
    if first and format.layout.columns != first.layout.columns:
        raise InputError(
            f"its columns ({listed(format.layout.columns)}) are not those of "
            f"{first.input.name} ({listed(first.layout.columns)})",
            "Pass inputs with the same columns.",
        )
    return format
