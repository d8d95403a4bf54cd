"""What every runtime does before it reads the stream: check the options, and load the files they name."""

import os
import re
from collections.abc import Callable, Iterator, Sequence, Set
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from streamcore.connectors.files.places import Opener
from streamcore.connectors.files.remote import shown
from streamcore.connectors.files.weights import read_weights
from streamcore.connectors.formats import format_named
from streamcore.connectors.formats.detection import formats_by_name
from streamcore.connectors.pairing import PairedSource, Vectors
from streamcore.connectors.python.objects import Converter
from streamcore.connectors.source import Source
from streamcore.connectors.tables.choosing import listed
from streamcore.connectors.tables.columns import Columns
from streamcore.connectors.text.embedding import with_model
from streamcore.errors import InputError, joined, mention, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import as_ragged
from streamcore.items.fingerprints import digest
from streamcore.objectives.choice import all_kinds, check_names, wants, weight_tables
from streamcore.options import EXAMPLES, TABLE, Options, with_trait
from streamcore.plan import Plan
from streamcore.validation import named_weights


def options_from(**given: Any) -> Options:
    """`Options.of`, with the names checked and any file of weights read."""
    for name in given.keys() - TABLE.keys():
        if any(name in kind.parameters for kind in all_kinds()):
            raise InputError(f"{name} is a parameter of an objective", phrase("Pass {params:{}}.", name))
    options = Options.of(**given)
    check_names(options)
    if options.format is not None:
        format_named(options.format)
    for name in EXAMPLES:
        if examples := getattr(options, name):
            options = replace(options, **dict[str, Any]({name: replace(examples, name=shown(examples.name))}))
    params = dict(options.params)
    for name in weight_tables(params):
        if (value := params[name]) is not None:
            is_file = isinstance(value, str | os.PathLike)
            params[name] = (
                (shown(os.fspath(value)), read_weights(os.fspath(value))) if is_file else named_weights(value)
            )
    return with_model(replace(options, params=params))


def python_options(**given: Any) -> Options:
    """For items that Python holds, and that no reader of files will see."""
    if given.get("format") == "log" and not given.get("objective"):
        given = given | {"format": None, "objective": "events"}  # It is how users know the job.
    options = options_from(**given)
    for name in options.given().keys() & set(with_trait("files")):
        raise InputError(
            phrase("{} applies only to files, and this data is not a file", mention(name)), "Leave it out."
        )
    return options


def require_given(stream: str, missing: list[str]) -> None:
    """A `stream` with no order cannot estimate the parameters that `select` takes from its start."""
    if missing:
        wanted = joined(" ", (mention("params", f"{name}=VALUE") for name in missing))
        hint = phrase("Pass {}. To find a good value, run select on a sample and look in its result.", wanted)
        names = " and ".join(missing)
        raise InputError(
            f"{stream} has no order, so streamcore cannot estimate {names} from its first records", hint
        )


def open_source(paths: Sequence[str], options: Options, vectors: str | None) -> tuple[Source, Options]:
    """The inputs, paired with a file of `vectors` if there is one, and the options to select from them by."""
    if vectors is None:
        source = Source(paths, options)
        source.embedder.load()
        return source, options
    if vectors == "-" and "-" in paths:
        raise InputError("standard input can be read only once", "Pass - only once.")
    paired = Vectors(vectors, options)
    return PairedSource(paths, paired), paired.options


def with_count(options: Options, source: Source) -> Options:
    """With n where the input declares it, or where `-k 5%` or the cost of a model makes it worth a count."""
    counting = options.percent is not None or (options.embed and source.rereadable)
    n = options.n or (source.count_records() if counting else source.count)
    return replace(options, n=n or None)


def plan_for(
    source: Source, options: Options, head: Batch, initial: Batch | None, keeps_baseline: bool
) -> Plan:
    return replace(
        Plan.of(options, head, initial, source.layout.details.get("names", ())), keeps_baseline=keeps_baseline
    )


def read_initial(
    path: str | None, source: Source, options: Options, opener: Opener | None = None
) -> Batch | None:
    """The items of `--initial`: records in the input's format, or for a graph the labels of nodes."""
    if path is None or (os.path.isfile(path) and not os.path.getsize(path)):
        return None
    if isinstance(source, PairedSource):
        return source.items_of(path)
    if source.layout.format == "edges":
        lines = _all(Source([path], Options.of(k=1, format="sets", encoding=options.encoding), opener))
        if (np.diff(as_ragged(lines.data[0]).offsets) == 1).all():
            return _nodes(lines, path, source)
    if _is_bare_text(path, source):
        as_lines = {"encoding": options.encoding, "embed": options.embed, "model": options.model}
        return _all(Source([path], Options.of(k=1, format="text", **as_lines), opener))
    named = formats_by_name(path) if options.format is None else []
    format = source.layout.format if named in ([], [source.layout.format]) else None
    options = replace(options, format=format, on_error=options.on_error and "stop")
    plain = options.without_roles()
    choice = source.layout.details.get("choice")
    if choice and (Columns.from_dict(choice).by_name or options.all_columns):
        plain = replace(plain, sheet=plain.sheet if format else None)
        with suppress(InputError):
            return _all(Source([path], plain, opener, choice | {"roles": {}}))
        _require_shared_columns(path, Columns.from_dict(choice | {"roles": {}}), opener)
        # These records may have holes to fill, or columns to scale, as the input's own statistics say.
        source.survey()
        return _all(Source([path], plain, opener, source.layout.details["choice"] | {"roles": {}}))
    try:
        return _all(Source([path], options, opener))
    except InputError as error:
        try:
            return _all(Source([path], plain, opener))
        except InputError:
            raise error from None


def with_examples(options: Options, read: Callable[[Any], Batch | None]) -> Options:
    """The options with their examples read, in the way that `read` reads the initial items."""
    for name in EXAMPLES:
        if (given := getattr(options, name)) and given.source is not None:
            try:
                items = read(given.source)
            except InputError as error:
                raise error.at(mention(name)) from error
            if not items and name == "like":
                raise InputError(phrase("{like} holds no examples"), "Give it at least one record.")
            found = replace(given, items=items.bare(), digest=digest(items)) if items else None
            options = replace(options, **dict[str, Any]({name: found}))
    return options


def initial_items(initial: Any, options: Options, converter: Converter) -> Batch | None:
    """`initial=` as a batch, read in the way that `converter` reads the stream."""
    try:
        return None if initial is None else _items_like(initial, options, converter)
    except InputError as error:
        where = ", ".join(filter(None, ["initial", error.where]))
        raise InputError(error.problem, error.hint, where=where) from error


def examples_read(options: Options, converter: Converter) -> Options:
    return with_examples(options, lambda items: _items_like(items, options, converter))


def _items_like(items: Any, options: Options, converter: Converter) -> Batch | None:
    try:
        if wants(options.terms[0].objective) != "objects" and _are_positions(items):
            raise InputError("these are integers")
        strict = replace(options, on_error=options.on_error and "stop")
        try:
            batches = list(Converter(strict, converter.state()).convert(items, 0))
        except InputError as error:
            if isinstance(items, Iterator):  # It cannot be read again.
                raise
            batches = _bare_items(items, strict, converter, error)
    except InputError as error:
        hint = "Pass the items themselves, in the same form as the data, not their positions."
        raise InputError(error.problem, hint, where=error.where) from error
    return Batch.concat(batches) if any(map(len, batches)) else None


def _bare_items(items: Any, options: Options, converter: Converter, error: InputError) -> list[Batch]:
    """Items without their roles, or just the texts of the one column. Or else `error`."""
    choices = {form: choice | {"roles": {}} for form, choice in converter.state().items()}
    used = Columns.from_dict(choices["rows"]).used if "rows" in choices else options.column
    if len(used) == 1 and isinstance(items, list | tuple) and all(isinstance(item, str) for item in items):
        items = [{used[0]: item} for item in items]
    try:
        return list(Converter(options.without_roles(), choices).convert(items, 0))
    except InputError:
        raise error from None


def _are_positions(initial: Any) -> bool:
    listed = isinstance(initial, Sequence | Set) or getattr(initial, "ndim", 0) == 1
    return listed and len(initial) > 0 and all(isinstance(item, int | np.integer) for item in initial)


def _require_shared_columns(path: str, ours: Columns, opener: Opener | None) -> None:
    try:
        choice = Source([path], Options.of(k=1), opener).layout.details.get("choice")
    except InputError:
        return  # Reading it as the input is read gives the better message.
    theirs = Columns.from_dict(choice).used if choice else ()
    if theirs and not set(theirs) & set(ours.used):
        problem = f"it has {listed(list(theirs))}, but the selection uses {listed(list(ours.used))}"
        raise InputError(problem, "Give its columns the same names as the input's.", where=shown(path))


def _is_bare_text(path: str, source: Source) -> bool:
    """Whether a .txt file holds just the texts, for an input of which one named column is read."""
    choice = source.layout.details.get("choice")
    columns = Columns.from_dict(choice | {"roles": {}}) if choice else None
    if not (
        columns
        and columns.by_name
        and len(columns.used) == 1
        and path.endswith(".txt")
        and os.path.isfile(path)
    ):
        return False
    with open(path, "rb") as file:
        first = file.readline(2**16).decode("utf-8-sig", errors="replace")
    cells = {cell.strip().strip('"') for cell in re.split(r"[,;|\t]", first)}
    return not first.lstrip().startswith(("{", "[")) and not cells & set(columns.used)


def _all(source: Source) -> Batch:
    """Nothing that the user already has is ever skipped, so the error does not suggest that."""
    try:
        return Batch.concat(list(source.batches()))
    except InputError as error:
        raise InputError(error.problem, error.hint, where=error.where) from error


def _nodes(lines: Batch, path: str, graph: Source) -> Batch:
    if not graph.rereadable:
        raise InputError(
            phrase("{initial} looks its nodes up in the graph, which a pipe does not allow"), "Pass a file."
        )
    wanted = as_ragged(lines.data[0]).values.view(np.int64)
    nodes = Batch.concat([batch[np.isin(batch.keys, wanted)] for batch in graph.batches()])
    if len(missing := np.flatnonzero(~np.isin(wanted, nodes.keys))):
        label = lines[missing[:1]].record_bytes()[0].decode().strip()
        raise InputError(f"the graph has no node {label}", "List one of its nodes on each line.", where=path)
    return nodes
