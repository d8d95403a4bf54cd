"""The set-up of cleaning, which every runtime shares, and what it hands to the pass that follows.

Cleaning takes a pass of its own, with its own choice of columns. A second pass then writes the kept records,
or picks among them.
"""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from streamcore.cleaning.by_meaning import COSINE_THRESHOLD, ByMeaning
from streamcore.cleaning.by_wording import WORDING_THRESHOLD, ByWording
from streamcore.cleaning.exchange import Mail
from streamcore.cleaning.steps import Arrivals, Cleaner, hash_rows
from streamcore.cleaning.verdicts import EMPTY, KEPT, NO_MATCH, OVERLAP, REASONS, RecordPairs, Verdicts
from streamcore.cleaning.words import byte_fingerprints
from streamcore.connectors.reader_options import ReaderOptions
from streamcore.connectors.source import Source
from streamcore.connectors.stages.base import Stage
from streamcore.connectors.stages.chain import Stages
from streamcore.connectors.stages.cleaning import DropFound, KeepText, RecallVectors
from streamcore.connectors.stages.overlap import Contents, References
from streamcore.connectors.text.folding import find_blank, fold
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.options import CLEANING, INPUT, Options, in_group
from streamcore.pipelines.against import reading_for_cleaning
from streamcore.pipelines.job import Job

_SHARED_OPTIONS = (*in_group(INPUT), *in_group(CLEANING), "memory", "workers")


def first_pass(job: Job) -> Job:
    """The job that reads the records as cleaning compares them."""
    values = {name: getattr(job.options, name) for name in _SHARED_OPTIONS}
    options = Options(**values | {"k": 1, "clean": True})
    job_for_vectors = Job.from_options(options, None, job.own_encoder, job.vectors)
    if job_for_vectors.stages.steps:
        *others, maker = job_for_vectors.stages.steps
        return replace(job_for_vectors, stages=Stages((*others, KeepText(maker))))
    gives = reading_for_cleaning(job.options)
    options = replace(options, all_columns=job.options.all_columns and gives is None)
    return Job(ReaderOptions.for_reading(options, gives), Stages())


@dataclass(frozen=True)
class Inspector:
    """It makes the first messages of `Cleaner` from the batches of a first pass. Workers get it as code."""

    cleaner: Cleaner
    references: References | None

    @staticmethod
    def of(job: Job, head: Batch) -> "Inspector":
        """`job` is the user's, and `head` any batch of its first pass."""
        options = job.options
        if not head.numbered:
            raise InputError("a graph's nodes cannot be cleaned", phrase("Leave out {clean}."))
        contents = Contents.of(head)
        method: ByWording | ByMeaning | None = None
        if contents.vectors is not None:
            method = ByMeaning(options.threshold or COSINE_THRESHOLD)
        elif options.drop_outliers:
            hint = phrase("For texts pass {embed:True}, and otherwise name the vectors with {column}.")
            raise InputError(phrase("{drop_outliers} needs vectors"), hint)
        elif contents.texts is not None:
            method = ByWording(options.threshold or WORDING_THRESHOLD)
        elif options.threshold:
            problem = phrase(
                "{threshold} is for texts and vectors, but these records can only be equal or not"
            )
            raise InputError(problem, phrase("Leave it out, or name a column of text with {column}."))
        references = None
        if options.against:
            references = References(options, _costly_stage(job.stages) if options.embed else None)
            references.require_comparable(contents)
        return Inspector(Cleaner(method, options.drop_outliers or 0), references)

    def admit(self, batch: Batch) -> Iterator[tuple[int, Mail]]:
        contents = Contents.of(batch)
        texts, vectors, exact = contents
        is_empty = np.zeros(len(batch), bool)
        folded = None
        if vectors is not None:
            is_empty |= ~vectors.any(axis=1)
            exact = hash_rows(vectors)
        if texts is not None:
            folded = fold(texts)
            is_empty |= find_blank(texts, folded)
            exact = byte_fingerprints(texts.offsets, texts.values)
        assert exact is not None
        dropped = [Verdicts.of(batch.keys[is_empty], EMPTY)]
        if self.references:
            matches, similarities = self.references.find(contents, folded)
            rows = np.flatnonzero((matches != NO_MATCH) & ~is_empty)
            dropped.append(Verdicts.of(batch.keys[rows], OVERLAP, matches[rows], similarities[rows]))
        compared = folded if vectors is None else vectors
        return self.cleaner.admit(Arrivals(batch.keys, exact, compared, Verdicts.in_order(dropped)))


@dataclass(frozen=True)
class Findings:
    """What a first pass has found."""

    inspector: Inspector
    records: int
    skipped: int
    verdicts: Callable[[], Iterator[Verdicts]]
    """In the records' order, as often as it is asked."""
    closest: RecordPairs
    """The most similar pairs that were both kept."""
    reading_notices: list[str] = field(default_factory=list)
    vectors: RecallVectors | None = None
    source: Source | None = None
    """If the input is files, it reads them as the first pass did."""

    @cached_property
    def reasons(self) -> Array:
        """For each record, its place in `REASONS` or `KEPT`."""
        reasons = np.full(self.records + 1, KEPT, np.uint8)
        for verdicts in self.verdicts():
            reasons[verdicts.keys] = verdicts.reasons
        return reasons

    @cached_property
    def counts(self) -> dict[str, int]:
        """How many records were dropped for each reason."""
        return {name: int(np.count_nonzero(self.reasons == place)) for place, name in enumerate(REASONS)}

    @property
    def kept(self) -> int:
        return self.records - self.skipped - sum(self.counts.values())

    @property
    def threshold(self) -> float | None:
        method = self.inspector.cleaner.method
        return method.threshold if method else None

    @property
    def method(self) -> str:
        """It completes "the records were compared by …"."""
        names = {ByWording: "wording", ByMeaning: "cosine"}
        return names.get(type(self.inspector.cleaner.method), "equality")

    @property
    def warnings(self) -> list[str]:
        if self.method == "cosine" and self.counts["near-copy"] > self.kept:
            advice = phrase("If their vectors all point much the same way, raise {threshold}.")
            return [phrase("most records were near-copies at a cosine of {:g}. {}", self.threshold, advice)]
        return []

    def is_kept(self, batch: Batch) -> Array:
        kept: Array = self.reasons.take(batch.keys, mode="clip") == KEPT
        return kept


def second_pass(job: Job, findings: Findings) -> Job:
    """The user's job on the kept records. A share of k is a share of those."""
    if not findings.kept:
        reasons = ", ".join(reason for reason, count in findings.counts.items() if count)
        raise InputError(f"every record was dropped ({reasons})", "Drop fewer.")
    # A state or a checkpoint needs to tell references apart, and not to hold them.
    against = tuple(
        each._replace(content=hashlib.sha256(each.content).digest()) for each in job.options.against
    )
    options = replace(job.options, clean=True, against=against, n=job.options.n or findings.kept)
    stages = Job.from_options(options, None, job.own_encoder, job.vectors).stages
    steps = [findings.vectors if stage.costly and findings.vectors else stage for stage in stages.steps]
    return replace(job, options=options, stages=Stages((DropFound(options, findings.reasons), *steps)))


def recall_for(job: Job) -> RecallVectors | None:
    """A store for the first pass's vectors, if they are too costly to make twice."""
    maker = _costly_stage(job.stages)
    return RecallVectors(maker) if maker else None


def _costly_stage(stages: Stages) -> Stage | None:
    return next((stage for stage in stages.steps if stage.costly), None)
