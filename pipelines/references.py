"""Reading records that are not the input, but must give items like its own: `initial`, `like`, `unlike`."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from streamcore.connectors.files.places import Opener
from streamcore.connectors.files.remote import shown
from streamcore.connectors.formats.detection import formats_by_name
from streamcore.connectors.looking_up import look_up
from streamcore.connectors.python.containers import paths_in
from streamcore.connectors.python.objects import Converter
from streamcore.connectors.reader_options import ReaderOptions
from streamcore.connectors.source import Source
from streamcore.connectors.stages.chain import Stages
from streamcore.connectors.tables.choosing import listed
from streamcore.connectors.tables.columns import Columns
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import as_array, as_ragged
from streamcore.objectives.choice import wants
from streamcore.options import Options
from streamcore.pipelines.reference_paths import ReferencePaths

Choice = Mapping[str, Any]


@dataclass(frozen=True)
class ReferenceReader:
    """Such records may lack the input's roles, such as its ids. None of them is ever skipped."""

    options: Options
    stages: Stages
    opener: Opener | None = None

    def read_file(self, path: str, source: Source) -> Batch:
        """Records in the format of `source` or in another, or for a graph the labels of some nodes."""
        encoding = self.options.encoding
        if source.layout.format == "edges":
            lines = _read_all(Source([path], Options.of(k=1, format="sets", encoding=encoding), self.opener))
            if (np.diff(as_ragged(lines.data[0]).offsets) == 1).all():
                return _find_nodes(lines, path, source)
        columns = _columns_without_roles(source)
        if columns and _is_bare_text(path, columns):
            return self._read(path, Options.of(k=1, format="text", encoding=encoding))

        named = formats_by_name(path) if self.options.format is None else []
        format = source.layout.format if named in ([], [source.layout.format]) else None
        options = replace(self._strict_options, format=format)
        if columns and (columns.by_name or options.all_columns):
            options = replace(options.without_roles(), sheet=options.sheet if format else None)
            return self._read_columns(path, options, source, columns)
        try:
            return self._read(path, options)
        except InputError:
            with suppress(InputError):
                return self._read(path, options.without_roles())
            raise

    def read_labelled_files(self, paths: Sequence[str], source: Source) -> Iterator[Batch]:
        """Records with the data and the labels of `source`, in its format or in another."""
        named = formats_by_name(paths[0]) if self.options.format is None else []
        format = source.layout.format if named in ([], [source.layout.format]) else None
        options = replace(
            self._with_labels_alone, format=format, sheet=self.options.sheet if format else None
        )
        if source.layout.choice and not options.on_error:
            source.survey()  # These records may have holes to fill, as the input's own statistics say.
        choice = source.layout.choice and _keep_label_role(source.layout.choice)
        return Source(paths, options, self.opener, choice, self.stages).batches()

    def read_labelled_items(self, items: Any, choices: Mapping[str, Choice]) -> Iterator[Batch]:
        choices = {form: _keep_label_role(choice) for form, choice in choices.items()}
        return Converter(self._with_labels_alone, choices, stages=self.stages).convert(items, 0)

    @property
    def _with_labels_alone(self) -> Options:
        return replace(self._strict_options.without_roles(), label_column=self.options.label_column)

    def read_items(self, items: Any, choices: Mapping[str, Choice]) -> Batch | None:
        """Python's items. `choices` are the columns of the input, as `Converter.state` gives them."""
        if paths := self._paths_in(items, choices):
            return paths.read(partial(self._read_beside_items, choices=choices))
        try:
            if wants(self.options.terms[0].objective) != "objects" and _are_positions(items):
                raise InputError("these are integers")
            batches = self._convert(items, choices)
        except InputError as error:
            hint = "Pass the items themselves, in the same form as the data, not their positions."
            raise InputError(error.problem, hint, where=error.where) from error
        return Batch.concat(batches) if batches else None

    def _paths_in(self, items: Any, choices: Mapping[str, Choice]) -> ReferencePaths | None:
        """Strings in a list are texts, unless the data is a table and they all name files of tables."""
        if wants(self.options.terms[0].objective) == "objects":
            return None  # The caller's own function may well take paths for items.
        if paths_in(items):
            return ReferencePaths.of(items)
        paths = ReferencePaths.of(items) if "rows" in choices else None
        return (
            paths if paths and all(os.path.isfile(path) and formats_by_name(path) for path in paths) else None
        )

    def _read_beside_items(self, path: str, choices: Mapping[str, Choice]) -> Batch | None:
        """A file of records like those that Python holds."""
        if os.path.isfile(path) and not os.path.getsize(path):
            return None
        columns = Columns.from_dict({**choices["rows"], "roles": {}}) if "rows" in choices else None
        if columns and _is_bare_text(path, columns):
            return self._read(path, Options.of(k=1, format="text"))
        return self._read(path, self._strict_options.without_roles(), columns)

    @property
    def _strict_options(self) -> Options:
        return replace(self.options, on_error="stop") if self.options.on_error else self.options

    def _read(self, path: str, options: Options, columns: Columns | None = None) -> Batch:
        choice = columns.to_dict() if columns else None
        return _read_all(Source([path], options, self.opener, choice, self.stages))

    def _read_columns(self, path: str, options: Options, source: Source, columns: Columns) -> Batch:
        with suppress(InputError):
            return self._read(path, options, columns)
        self._require_shared_columns(path, columns)
        # These records may have holes to fill, or columns to scale, as the input's own statistics say.
        source.survey()
        return self._read(path, options, _columns_without_roles(source))

    def _require_shared_columns(self, path: str, ours: Columns) -> None:
        try:
            theirs = _columns_without_roles(Source([path], Options.of(k=1), self.opener))
        except InputError:
            return  # Reading it as the input is read gives the better message.
        if theirs and theirs.used and not set(theirs.used) & set(ours.used):
            problem = f"it has {listed(list(theirs.used))}, but the selection uses {listed(list(ours.used))}"
            raise InputError(problem, "Give its columns the same names as the input's.", where=shown(path))

    def _convert(self, items: Any, choices: Mapping[str, Choice]) -> list[Batch]:
        try:
            return list(Converter(self._strict_options, choices, stages=self.stages).convert(items, 0))
        except InputError:
            if not isinstance(items, Iterator):
                with suppress(InputError):
                    return self._convert_bare(items, choices)
            raise

    def _convert_bare(self, items: Any, choices: Mapping[str, Choice]) -> list[Batch]:
        """Items without their roles, or just the texts of the one column that is read."""
        choices = {form: {**choice, "roles": {}} for form, choice in choices.items()}
        used = Columns.from_dict(choices["rows"]).used if "rows" in choices else self.options.column
        are_texts = isinstance(items, list | tuple) and all(isinstance(item, str) for item in items)
        if len(used) == 1 and are_texts:
            items = [{used[0]: item} for item in items]
        converter = Converter(self._strict_options.without_roles(), choices, stages=self.stages)
        return list(converter.convert(items, 0))


def find_vectors(path: str, source: Source, options: Options, width: int) -> Batch:
    """For an input with `vectors`: those that a file holds or, if it holds some of the records, theirs."""
    held = None
    with suppress(InputError):
        held = Batch.concat(list(Source([path], Options.of(k=1, objective="exemplars")).batches()))
    if held is not None and as_array(held.data[0]).shape[1] == width:
        return held
    format = source.layout.format if formats_by_name(path) in ([], [source.layout.format]) else None
    plain = Options.of(k=1, id_column=options.id_column, encoding=options.encoding, format=format)
    try:
        records = Batch.concat(list(Source([path], ReaderOptions.for_reading(plain, "nothing")).batches()))
        if held is not None and records.records is None:
            return held  # They are vectors of another width, which the plan refuses by both widths.
        if not source.rereadable:
            problem = "its records are looked up in the input, which a pipe does not allow"
            raise InputError(problem, "Pass files.")
        return look_up(records, source.batches())
    except InputError as error:
        raise InputError(error.problem, error.hint, where=error.where or shown(path)) from error


def _keep_label_role(choice: Choice) -> dict[str, Any]:
    return {**choice, "roles": {role: name for role, name in choice["roles"].items() if role == "label"}}


def _columns_without_roles(source: Source) -> Columns | None:
    choice = source.layout.choice
    return Columns.from_dict(choice | {"roles": {}}) if choice else None


def _are_positions(items: Any) -> bool:
    is_list = isinstance(items, Sequence | Set) or getattr(items, "ndim", 0) == 1
    return is_list and len(items) > 0 and all(isinstance(item, int | np.integer) for item in items)


def _is_bare_text(path: str, columns: Columns) -> bool:
    """Whether a .txt file holds just the texts, for an input of which one named column is read."""
    if not columns.by_name or len(columns.used) != 1:
        return False
    if not path.endswith(".txt") or not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        first = file.readline(2**16).decode("utf-8-sig", errors="replace")
    cells = {cell.strip().strip('"') for cell in re.split(r"[,;|\t]", first)}
    return not first.lstrip().startswith(("{", "[")) and not cells & set(columns.used)


def _read_all(source: Source) -> Batch:
    """These records are never skipped, so the error does not suggest that."""
    try:
        return Batch.concat(list(source.batches()))
    except InputError as error:
        raise InputError(error.problem, error.hint, where=error.where) from error


def _find_nodes(lines: Batch, path: str, graph: Source) -> Batch:
    if not graph.rereadable:
        problem = phrase("{initial} looks its nodes up in the graph, which a pipe does not allow")
        raise InputError(problem, "Pass a file.")
    wanted = as_ragged(lines.data[0]).values.view(np.int64)
    nodes = Batch.concat([batch[np.isin(batch.keys, wanted)] for batch in graph.batches()])
    missing = np.flatnonzero(~np.isin(wanted, nodes.keys))
    if len(missing):
        label = as_ragged(lines[missing[:1]].records).to_bytes()[0].decode().strip()
        raise InputError(f"the graph has no node {label}", "List one of its nodes on each line.", where=path)
    return nodes
