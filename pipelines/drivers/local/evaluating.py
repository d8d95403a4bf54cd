"""Scoring a subset that any tool chose: `streamcore.evaluate`, and the work behind the command."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from numbers import Integral
from typing import Any, Unpack

from streamcore.connectors.formats.base import Layout
from streamcore.connectors.python.containers import paths_in
from streamcore.connectors.source import Source
from streamcore.connectors.storage.shelf import Shelf
from streamcore.connectors.storage.spool import Spool
from streamcore.errors import InputError, mention, phrase
from streamcore.items.batch import Batch
from streamcore.options import SCORING
from streamcore.pipelines.describing import listing_options
from streamcore.pipelines.job import Job
from streamcore.pipelines.keywords import EvaluateKeywords
from streamcore.planning.head import peek
from streamcore.results import evaluation
from streamcore.results.answer import Progress, no_progress
from streamcore.results.evaluation import Evaluation, ProofRequest, require_provable
from streamcore.validation import column_name


@listing_options(SCORING, in_signature=True)
def evaluate(
    data: Any,
    ids: Any,
    *,
    label_column: Any = None,
    vectors: Any = None,
    certify: bool = False,
    **options: Unpack[EvaluateKeywords],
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
        certify: Also prove how good any subset of this size can be, as `loss_bound` or `upper_bound`.
        **options: The keywords listed below. Pass the same ones as you would to `select`.

    Returns:
        An object with the fields below. Its `to_dict()` gives what `streamcore evaluate --json` prints.

    Fields:
        value: The objective's value for the subset. Higher is better.
        loss: For `exemplars`, the mean squared distance to the nearest pick. Lower is better.
        radius: For `spread`, the largest distance to the nearest pick. Lower is better.
        classes: With `label_column`, the share of the classes that the subset holds.
        random: The same four figures, as the mean of five random subsets.
        estimated: Whether the subset's figures come from a sample of the items.
        k, items: The size of the subset, and the number of items.
        loss_bound, upper_bound, objective, model, skipped, notices: As in a `Result`.

    Raises:
        InputError: An option or an item cannot be used, or no item has one of the ids.
    """
    for name in options.keys() - set(SCORING):
        Job.of(**{name: None, "k": 1})  # It explains a name that is no option at all.
        raise InputError(
            phrase("evaluate does not take {}, because it picks nothing", mention(name)), "Leave it out."
        )
    labels, notices = distinct_ids(getattr(ids, "ids", ids))
    if paths := paths_in(data):
        job = Job.for_files(paths, k=len(labels), vectors=vectors, **options)
        found, _ = evaluate_files(paths, labels, job, label_column, certify=certify)
        return replace(found, notices=[*notices, *found.notices])
    job = _with_labels(Job.for_python(k=len(labels), vectors=vectors, **options), label_column)
    converter = job.converter_for(data)
    job = job.with_reference_items(converter)
    repeatable = not isinstance(data, Iterator)
    if job.vectors and not job.vectors.rereadable:
        repeatable = False
    again = (lambda: job.converter_for(data).convert_again(data, converter.taken)) if repeatable else None
    found = _score(labels, job, converter.convert(data, 0), again, certify)
    skipped = converter.skipped if converter.skipper.skips else None
    return replace(found, skipped=skipped, notices=[*notices, *converter.notices, *found.notices])


def evaluate_files(
    paths: Sequence[str],
    ids: list[str] | str,
    job: Job,
    label_column: Any,
    read: Callable[[Source], Iterable[Batch]] = lambda source: source.batches(),
    *,
    certify: bool = False,
    progress: Progress = no_progress,
) -> tuple[Evaluation, Layout]:
    """`ids` may also be the path of the picks' records. `read` makes each pass over the files."""
    job = _with_labels(job, label_column)
    source = job.open(paths)
    picks = job.read_like(source, ids) if isinstance(ids, str) else ids
    if not picks:
        raise InputError("there are no picks to evaluate", "Pass at least one.")
    job = job.with_options(k=len(picks)).with_reference_files(source)
    again = (lambda: read(source)) if source.rereadable else None
    found = _score(picks, job, read(source), again, certify, progress)
    skipped = source.skipped if source.skipper.skips else None
    return replace(found, skipped=skipped, notices=[*source.notices, *found.notices]), source.layout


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
    if not repeats:
        return labels, []
    times = "1 time" if repeats == 1 else f"{repeats:,} times"
    return labels, [f"the picks repeat an id {times}. Each counts once."]


def _with_labels(job: Job, label_column: Any) -> Job:
    """Classes are read as a quota's groups are, which also keeps their column from the objective."""
    if label_column is None:
        return job
    name = column_name(mention("label_column"), label_column)
    if any(name in term.columns for term in job.options.terms):
        raise InputError(
            phrase("{label_column:{}} names a column that the objective reads too", name),
            phrase("Leave it out of {column}."),
        )
    return job.with_options(group_column=name)


def _score(
    picks: list[str] | Batch,
    job: Job,
    batches: Iterable[Batch],
    again: Callable[[], Iterable[Batch]] | None,
    certify: bool,
    progress: Progress = no_progress,
) -> Evaluation:
    """`again` reads the items anew. Without it, or after a costly stage, they wait on disk."""
    head, batches = peek(batches, job.options)
    if head is None:
        raise InputError("there are no items to evaluate the picks on", "Pass the data that they came from.")
    plan = job.with_options(group_column=None).plan(replace(head, group=None))
    reads_again = plan.sampled or plan.by_radius or certify
    with ExitStack() as files:
        proof = None
        if certify:
            require_provable(plan)
            proof = ProofRequest(files.enter_context(closing(Shelf(plan.memory_share_bytes))).keep, progress)
        if reads_again and (again is None or job.stages.costly):
            spool = files.enter_context(closing(Spool()))
            batches = spool.keeping(batches)
            again = spool.batches
        return evaluation.evaluate(picks, plan, batches, again or tuple, proof)


def _is_id(value: Any) -> bool:
    return isinstance(value, str | Integral) and not isinstance(value, bool)
