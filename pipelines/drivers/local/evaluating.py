"""Scoring a subset that any tool chose: `streamcore.evaluate`, and the work behind the command."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple, Unpack

from streamcore.connectors.extras import require_extra
from streamcore.connectors.formats.base import Layout
from streamcore.connectors.python.containers import paths_in
from streamcore.connectors.python.objects import Converter
from streamcore.connectors.source import Source
from streamcore.connectors.storage.shelf import Shelf
from streamcore.connectors.storage.spool import Spool
from streamcore.errors import InputError, mention, phrase
from streamcore.items.batch import Batch
from streamcore.labels.training import Training
from streamcore.options import SCORING
from streamcore.pipelines.describing import listing_options
from streamcore.pipelines.drivers.local.passes.calls import report_path
from streamcore.pipelines.job import Job
from streamcore.pipelines.keywords import EvaluateKeywords
from streamcore.pipelines.references import ReferenceReader
from streamcore.planning.head import peek
from streamcore.results import evaluation
from streamcore.results.answer import Progress, no_progress
from streamcore.results.evaluation import Evaluation, ProofRequest, require_provable


class TestSet(NamedTuple):
    """What a caller gave to measure the accuracy on."""

    records: Any = None
    vectors: Any = None

    def check(self, job: Job, report: str | None) -> None:
        for name, value in (("test", self.records), ("report", report)):
            if value is None:
                continue
            if job.options.label_column is None:
                problem = phrase("{} is about accuracy, which needs a column of classes", mention(name))
                raise InputError(problem, phrase("Name one with {label_column}."))
            require_extra("labels", "sklearn", needed_by="the accuracy")
        if self.vectors is not None and (self.records is None or job.vectors is None):
            raise InputError(phrase("{test_vectors} goes with {test} and {vectors}"), "Pass all three.")
        if self.vectors is None and self.records is not None and job.vectors is not None:
            problem = phrase("the input has {vectors}, so {test} needs its own")
            raise InputError(problem, phrase("Pass {test_vectors}."))

    def keywords(self, job: Job) -> dict[str, Any]:
        """For a job that pairs the records with their vectors."""
        options = job.options
        shared = {"label_column": options.label_column, "objective": options.objective}
        return {"k": 1, "vectors": self.vectors, "encoding": options.encoding, **shared}


@listing_options(SCORING, in_signature=True)
def evaluate(
    data: Any,
    ids: Any,
    *,
    vectors: Any = None,
    certify: bool = False,
    test: Any = None,
    test_vectors: Any = None,
    report: Any = None,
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
        vectors: One vector for each item, as an array or a path. The subset is then scored by these.
        certify: Also prove how good any subset of this size can be, as `loss_bound` or `upper_bound`.
        test: With `label_column`, labelled items in the same form as the data, on which to measure the
            accuracy. By default a fifth of the data is held out.
        test_vectors: With `vectors`, one vector for each item of `test`.
        report: With `label_column`, the path of a page to write, which draws the accuracy against k.
        **options: The keywords listed below. Pass the same ones as you would to `select`.

    Returns:
        An object with the fields below. Its `to_dict()` gives what `streamcore evaluate --json` prints.

    Fields:
        value: The objective's value for the subset. Higher is better.
        loss: For `exemplars`, the mean squared distance to the nearest pick. Lower is better.
        radius: For `spread`, the largest distance to the nearest pick. Lower is better.
        classes: With `label_column`, the share of the classes that the subset holds.
        accuracy: With `label_column`, the accuracy of a linear model that is trained on the subset.
        accuracy_of_all, trained, tested: The same for all the items, and how many trained and tested it.
        random: The first five figures, as the mean of five random subsets. Its `accuracy_spread` is the
            standard deviation of their accuracies.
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
    test_set = TestSet(test, test_vectors)
    paths = paths_in(data)
    report = report_path(report, [*paths, vectors, *test_set])
    if paths:
        job = Job.for_files(paths, k=len(labels), vectors=vectors, **options)
        found, _ = evaluate_files(paths, labels, job, test_set, report, certify=certify)
        return replace(found, notices=[*notices, *found.notices])
    job = Job.for_python(k=len(labels), vectors=vectors, **options)
    test_set.check(job, report)
    converter = job.converter_for(data)
    job = job.with_reference_items(converter, data)
    repeatable = not isinstance(data, Iterator)
    if job.vectors and not job.vectors.rereadable:
        repeatable = False
    again = (lambda: job.converter_for(data).convert_again(data, converter.taken)) if repeatable else None
    tests = None if test is None else _read_test_items(test_set, job, converter)
    found = _score(labels, job, converter.convert(data, 0), again, tests, report, certify)
    skipped = converter.skipped if converter.skipper.skips else None
    return replace(found, skipped=skipped, notices=[*notices, *converter.notices, *found.notices])


def evaluate_files(
    paths: Sequence[str],
    ids: list[str] | str,
    job: Job,
    test: TestSet,
    report: str | None,
    read: Callable[[Source], Iterable[Batch]] = lambda source: source.batches(),
    *,
    certify: bool = False,
    progress: Progress = no_progress,
) -> tuple[Evaluation, Layout]:
    """`ids` may also be the path of the picks' records. `read` makes each pass over the files."""
    test.check(job, report)
    source = job.open(paths)
    picks = job.read_like(source, ids) if isinstance(ids, str) else ids
    if not picks:
        raise InputError("there are no picks to evaluate", "Pass at least one.")
    job = job.with_options(k=len(picks)).with_reference_files(source)
    again = (lambda: read(source)) if source.rereadable else None
    tests = _read_test_file(test, job, source)
    found = _score(picks, job, read(source), again, tests, report, certify, progress)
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


def _read_test_file(test: TestSet, job: Job, source: Source) -> Iterable[Batch] | None:
    if test.records is None:
        return None
    paths = paths_in(test.records)
    if not paths:
        raise InputError(phrase("the data is a path, so {test} must be one too"), "Save it to a file.")
    if test.vectors is not None:
        return Job.for_files(paths, **test.keywords(job)).open(paths).batches()
    reader = ReferenceReader(job.options, job.reference_stages)
    return reader.read_labelled_files(paths, source)


def _read_test_items(test: TestSet, job: Job, converter: Converter) -> Iterator[Batch]:
    """It is a generator, so it starts only once the input's columns have been chosen."""
    try:
        if paths_in(test.records):
            raise InputError("this is a path, but the data is not", "Pass it in the same form as the data.")
        if test.vectors is not None:
            yield from (
                Job.for_python(**test.keywords(job)).converter_for(test.records).convert(test.records, 0)
            )
        else:
            reader = ReferenceReader(job.options, job.reference_stages)
            yield from reader.read_labelled_items(test.records, converter.state())
    except InputError as error:
        raise error.at(mention("test")) from error


def _score(
    picks: list[str] | Batch,
    job: Job,
    batches: Iterable[Batch],
    again: Callable[[], Iterable[Batch]] | None,
    test: Iterable[Batch] | None,
    report: str | None,
    certify: bool,
    progress: Progress = no_progress,
) -> Evaluation:
    """`again` reads the items anew. Without it, or after a costly stage, they wait on disk."""
    head, batches = peek(batches, job.options)
    if head is None:
        raise InputError("there are no items to evaluate the picks on", "Pass the data that they came from.")
    plan = job.plan(head)
    training = None
    if job.options.label_column is not None:
        training = Training(plan, head, test, wants_curve=report is not None)
        batches = training.watched(batches)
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
        found, items = evaluation.evaluate(picks, plan, batches, again or tuple, proof)
    if training is None:
        return found
    try:
        require_extra("labels", "sklearn", needed_by="the accuracy")
    except InputError as error:
        return replace(found, notices=[*found.notices, error.message])
    found = training.add_accuracy(found, items)
    if report is not None:
        from streamcore.connectors.output.report import write_accuracy_report

        write_accuracy_report(report, found, training.curve, plan, held_out=test is None)
    return found


def _is_id(value: Any) -> bool:
    return isinstance(value, str | Integral) and not isinstance(value, bool)
