"""Scoring a subset that any tool chose: `streamcore.evaluate`, and the work behind the command."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from numbers import Integral
from typing import Any, Unpack

from streamcore.connectors.formats.base import Layout
from streamcore.connectors.pairing import PairedConverter, Vectors
from streamcore.connectors.python.containers import paths_in
from streamcore.connectors.python.objects import Converter
from streamcore.connectors.source import Source
from streamcore.connectors.storage.spool import Spool
from streamcore.errors import InputError, mention, phrase
from streamcore.items.batch import Batch
from streamcore.options import SCORING, Options
from streamcore.pipelines.describing import listing_options
from streamcore.pipelines.drivers.local.files import path_of
from streamcore.pipelines.keywords import EvaluateKeywords
from streamcore.pipelines.preparing import (
    examples_read,
    open_source,
    options_from,
    python_options,
    read_initial,
    with_examples,
)
from streamcore.plan import Plan, peek
from streamcore.results import evaluation
from streamcore.results.evaluation import Evaluation
from streamcore.validation import column_name


@listing_options(SCORING, in_signature=True)
def evaluate(
    data: Any, ids: Any, *, label_column: Any = None, vectors: Any = None, **options: Unpack[EvaluateKeywords]
) -> Evaluation:
    """Score a subset of the data, beside random subsets of the same size. Any tool may have chosen it.

    >>> import streamcore
    >>> found = streamcore.evaluate([[0.0], [1.0], [10.0], [11.0]], [0, 2])
    >>> round(found.loss, 3), found.loss <= found.random.loss
    (0.5, True)

    Args:
        data: All the items, in any form that `select` takes.
        ids: The subset, as positions from 0 or as values of `id_column`. A `Result` will do too.
        label_column: A column of classes. The answer then says what share of them the subset holds.
        vectors: One vector for each item, as an array or a path. The subset is then scored by these.
        **options: The keywords listed below. Pass the same ones as you would to `select`.

    Returns:
        An object with the fields below. Its `to_dict()` gives what `streamcore evaluate --json` prints.

    Fields:
        value: The objective's value for the subset. Higher is better.
        loss: For `exemplars`, the mean squared distance to the nearest pick. Lower is better.
        radius: For `spread`, the largest distance to the nearest pick. Lower is better.
        classes: With `label_column`, the share of the classes that the subset holds.
        random: The same four figures, as the mean of five random subsets.
        estimated: Whether the figures come from a sample of the items.
        k, items: The size of the subset, and the number of items.
        objective, model, skipped, notices: As in a `Result`.

    Raises:
        InputError: An option or an item cannot be used, or no item has one of the ids.
    """
    for name in options.keys() - set(SCORING):
        python_options(**{name: None, "k": 1})  # It explains a name that is no option at all.
        raise InputError(
            phrase("evaluate does not take {}, because it picks nothing", mention(name)), "Leave it out."
        )
    labels, notices = distinct_ids(getattr(ids, "ids", ids))
    if paths := paths_in(data):
        chosen = options_from(k=len(labels), **options)
        found, _ = evaluate_files(paths, labels, chosen, label_column, path_of("vectors", vectors))
        return replace(found, notices=[*notices, *found.notices])
    chosen = _labelled(python_options(k=len(labels), **options), label_column)
    paired = None if vectors is None else Vectors(vectors, chosen)
    chosen = paired.options if paired else chosen

    def reader() -> Converter:
        return PairedConverter(paired) if paired else Converter(chosen, borrow=True, whole=True)

    converter = reader()
    chosen = examples_read(chosen, Converter(chosen))
    repeatable = not isinstance(data, Iterator) and (paired is None or paired.rereadable)
    again = (lambda: reader().convert(data, 0)) if repeatable else None
    found = _scored(labels, chosen, converter.convert(data, 0), again)
    skipped = converter.skipped if chosen.on_error == "skip" else None
    return replace(found, skipped=skipped, notices=[*notices, *converter.notices])


def evaluate_files(
    paths: Sequence[str],
    ids: list[str] | str,
    options: Options,
    label_column: Any,
    vectors: str | None,
    read: Callable[[Source], Iterable[Batch]] = lambda source: source.batches(),
) -> tuple[Evaluation, Layout]:
    """`ids` may also be the path of the picks' records. `read` makes each pass over the files."""
    source, options = open_source(paths, _labelled(options, label_column), vectors)
    picks = read_initial(ids, source, options) if isinstance(ids, str) else ids
    if not picks:
        raise InputError("there are no picks to evaluate", "Pass at least one.")
    options = replace(options, k=len(picks))
    options = with_examples(
        options, lambda path: read_initial(path_of("the examples", path), source, options)
    )
    found = _scored(picks, options, read(source), (lambda: read(source)) if source.rereadable else None)
    skipped = source.skipped if source.skipper.skips else None
    return replace(found, skipped=skipped, notices=source.notices), source.layout


def distinct_ids(ids: Any) -> tuple[list[str], list[str]]:
    """The ids as text, each once, and a notice if some were repeated."""
    # A table would pass for the list of its columns' names.
    if isinstance(ids, Mapping) or len(getattr(ids, "shape", ())) > 1:
        raise InputError(
            "the picks must be a list of ids, not the items themselves",
            "Pass their positions, the values of their id column, or the result of select.",
        )
    listed = ids.tolist() if hasattr(ids, "tolist") else list(ids) if isinstance(ids, Iterable) else None
    if not isinstance(listed, list) or isinstance(ids, str | bytes) or not all(map(_is_id, listed)):
        raise InputError("the picks must be a list of ids, each an integer or a string", "Pass their ids.")
    if not listed:
        raise InputError("there are no picks to evaluate", "Pass at least one id.")
    labels = list(dict.fromkeys(map(str, listed)))
    repeats = len(listed) - len(labels)
    return labels, [f"the picks repeat an id {repeats:,} time{'s' * (repeats > 1)}. Each counts once."] * (
        repeats > 0
    )


def _labelled(options: Options, label_column: Any) -> Options:
    """Classes are read as a quota's groups are, which also keeps their column from the objective."""
    if label_column is None:
        return options
    name = column_name(mention("label_column"), label_column)
    if any(name in term.columns for term in options.terms):
        raise InputError(
            phrase("{label_column:{}} names a column that the objective reads too", name),
            phrase("Leave it out of {column}."),
        )
    return replace(options, group_column=name)


def _scored(
    picks: list[str] | Batch,
    options: Options,
    batches: Iterable[Batch],
    again: Callable[[], Iterable[Batch]] | None,
) -> Evaluation:
    """`again` reads the items anew. Without it, or where that would embed them anew, they wait on disk."""
    head, batches = peek(batches, options)
    if head is None:
        raise InputError("there are no items to evaluate the picks on", "Pass the data that they came from.")
    plan = Plan.of(replace(options, group_column=None), replace(head, group=None))
    if not (plan.sampled or plan.by_radius) or (again and not options.embed):
        return evaluation.evaluate(picks, plan, batches, again or tuple)
    with closing(Spool()) as spool:
        return evaluation.evaluate(picks, plan, spool.keeping(batches), spool.batches)


def _is_id(value: Any) -> bool:
    return isinstance(value, str | Integral) and not isinstance(value, bool)
