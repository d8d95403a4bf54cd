"""Reading what `against` names. Unlike examples, references need not be in the input's form."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from streamcore.connectors.files import remote
from streamcore.connectors.files.listing import ListedFile
from streamcore.connectors.files.pipes import save_pipes
from streamcore.connectors.files.places import extension_of
from streamcore.connectors.formats.examining import EXTENSIONS
from streamcore.connectors.python.objects import Converter
from streamcore.connectors.reader_options import ReaderOptions
from streamcore.connectors.source import Source
from streamcore.errors import InputError, mention, phrase
from streamcore.items.batch import Batch
from streamcore.options import Options
from streamcore.validation import Reference

if TYPE_CHECKING:
    from streamcore.connectors.stages.references import Contents

_Read = Callable[[ReaderOptions], Iterator[Batch]]


def read_references(given: Any, options: Options) -> tuple[Reference, ...]:
    """`given` is a path, several paths, or Python's items."""
    given = list(given) if isinstance(given, Iterator) else given
    if isinstance(given, str | os.PathLike):
        given = [given]
    elif not _are_paths(given):
        return (_read(mention("against"), "the references", partial(_convert, given), options),)
    if not all(isinstance(path, str | os.PathLike) for path in given):
        raise InputError(phrase("{against} holds both paths and items"), "Pass only one kind.")
    names = list(map(os.fsdecode, given))
    files = save_pipes(names, lambda size: None)
    return tuple(
        _read(remote.shown(name), remote.shown(name), partial(_read_file, file), options)
        for name, file in zip(names, files, strict=True)
    )


def reading_for_cleaning(options: Options) -> str | None:
    """What readers are to give where no stage makes vectors. See `ReaderOptions.gives`."""
    if options.drop_outliers or (options.all_columns and options.threshold):
        return None
    return "cells" if options.all_columns else "contents"


def _are_paths(given: Any) -> bool:
    """A command gives its paths as a tuple."""
    if isinstance(given, tuple) and all(isinstance(item, str) for item in given):
        return True
    return isinstance(given, list | tuple) and any(map(_is_path, given))


def _is_path(item: Any) -> bool:
    """A path with a slip in it must not pass for a text, since nothing would overlap that."""
    if not isinstance(item, str):
        return isinstance(item, os.PathLike)
    is_one_word = len(item.split()) == 1
    return os.path.isfile(item) or (is_one_word and (remote.is_url(item) or extension_of(item) in EXTENSIONS))


def _read(where: str, name: str, read: _Read, options: Options) -> Reference:
    """By the input's columns if the reference has them, and otherwise by its own."""
    own = Options(k=1, encoding=options.encoding, threshold=options.threshold, workers=options.workers)
    if options.column or options.exclude_column:
        with suppress(InputError):
            alike = replace(own, column=options.column, exclude_column=options.exclude_column)
            return Reference(name, _read_contents(read, alike, options).to_bytes())
    try:
        return Reference(name, _read_contents(read, own, options).to_bytes())
    except InputError as error:
        raise InputError(error.problem, error.hint, where=error.where or where) from error


def _read_contents(read: _Read, own: Options, options: Options) -> "Contents":
    from streamcore.connectors.stages.references import Contents

    def contents(gives: str | None) -> Contents:
        batches = [batch.bare() for batch in read(ReaderOptions.for_reading(own, gives))]
        if not batches:
            raise InputError("it holds no records", "Give it at least one.")
        return Contents.of(Batch.concat(batches))

    found = contents(reading_for_cleaning(options))
    if found.texts is None:
        with suppress(InputError):
            return found._replace(texts=contents("wording").texts)
    return found


def _read_file(file: str | ListedFile, options: ReaderOptions) -> Iterator[Batch]:
    return Source([file], options).batches()


def _convert(items: Any, options: ReaderOptions) -> Iterator[Batch]:
    return Converter(options, whole=True).convert(items, 0)
