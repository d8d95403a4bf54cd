"""`streamcore.clean`, and the first pass of `streamcore.select` with `clean=True`."""

from collections.abc import Iterator
from itertools import chain
from typing import Any, Unpack

from streamcore.cleaning.verdicts import REASONS
from streamcore.connectors.files.pipes import save_pipes
from streamcore.connectors.python.containers import paths_in
from streamcore.connectors.stages.cleaning import RecallVectors
from streamcore.errors import InputError, unknown
from streamcore.items.batch import Batch
from streamcore.options import FOR_CLEANING
from streamcore.pipelines.cleaning.passes import Findings, first_pass, recall_for, second_pass
from streamcore.pipelines.cleaning.rereading import Batches, DroppedLister, reread
from streamcore.pipelines.describing import listing_options
from streamcore.pipelines.drivers.local.cleaning import (
    find_drops,
    find_in_files,
    require_rereadable_vectors,
    say_nothing,
)
from streamcore.pipelines.job import Job
from streamcore.pipelines.keywords import CleanKeywords
from streamcore.results.cleaned import Cleaned


@listing_options(FOR_CLEANING, in_signature=True)
def clean(data: Any, *, vectors: Any = None, **options: Unpack[CleanKeywords]) -> Cleaned:
    """Find the empty records, copies and near-copies, and if asked the leaks and outliers.

    >>> import streamcore
    >>> cleaned = streamcore.clean(["Where is my card?", "", "WHERE is my card", "Where is my PIN?"])
    >>> cleaned.ids
    [0, 3]
    >>> cleaned.dropped[1]
    {'id': 2, 'reason': 'near-copy', 'match': 0, 'similarity': 1.0}

    Of some records that are alike, the first stays. A record is dropped as a near-copy only for a kept record
    that is within the threshold of it. Texts are compared by their wording, and vectors by their cosine.

    Args:
        data: The items, in any form that `select` takes. They are never changed.
        vectors: One vector for each item, as an array or a path. The items are then compared by these.
        **options: The keywords listed below. None means the default. `against` takes a path, a list of
            paths, or the items themselves.

    Returns:
        A `Cleaned`. Its `ids` are the kept items' positions, and `dropped` says why each other one went.

    Raises:
        InputError: An option or an item cannot be used. The message says what to do.
    """
    for name in options.keys() - set(FOR_CLEANING):
        raise unknown("option", name, FOR_CLEANING)
    if paths := paths_in(data):
        job = Job.for_files(paths, k=1, clean=True, vectors=vectors, **options)
        findings = find_in_files(job, save_pipes(paths, say_nothing), say_nothing)
        assert findings.source is not None
        return list_cleaned(findings, reread(findings.source, findings.records), job)
    job = Job.for_python(k=1, clean=True, vectors=vectors, **options)
    labels: list[Batch] = []
    found = _find_in_items(job, data, labels)
    if found is None:
        return Cleaned([], [], dict.fromkeys(REASONS, 0), "equality", None)
    return list_cleaned(found, lambda: labels, job)


def without_drops(job: Job, data: Any) -> Job:
    """The job that selects among the items that cleaning leaves. The data must be fit to be read twice."""
    require_rereadable_vectors(job)
    findings = _find_in_items(job, data, recall=recall_for(job))
    return second_pass(job, findings) if findings else job


def _find_in_items(
    job: Job, data: Any, labels: list[Batch] | None = None, recall: RecallVectors | None = None
) -> Findings | None:
    """None if there are no items. `labels` gets the keys and ids of them all."""
    converter = first_pass(job).converter_for(data)

    def batches() -> Iterator[Batch]:
        for batch in converter.convert(data, 0):
            if labels is not None:
                labels.append(Batch(batch.keys, (), ids=batch.ids))
            yield batch

    rest = batches()
    head = next(rest, None)
    if head is None:
        if converter.skipped:
            raise InputError("every item was skipped", f"The first was {converter.skipper.first_reason}.")
        return None
    return find_drops(job, converter, chain([head], rest), say_nothing, recall)


def list_cleaned(findings: Findings, batches: Batches, job: Job) -> Cleaned:
    ids = [
        label
        for batch in batches()
        for label in Batch(batch.keys, (), ids=batch.ids)[findings.is_kept(batch)].labels()
    ]
    lister = DroppedLister(findings, batches if job.options.id_column else None)
    dropped = [row for part in lister.rows() for row in part.as_dicts()]
    notices = [*findings.reading_notices, *findings.warnings]
    return Cleaned(
        ids, dropped, findings.counts, findings.method, findings.threshold, findings.skipped, notices
    )
