"""The two passes of a run that cleans, and what the first hands to the second.

Cleaning takes a pass of its own, with its own choice of columns. A second pass then writes the kept records,
or picks among them.
"""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from streamcore.cleaning.verdicts import KEPT, REASONS, RecordPairs, Verdicts
from streamcore.connectors.reader_options import ReaderOptions
from streamcore.connectors.source import Source
from streamcore.connectors.stages.chain import Stages
from streamcore.connectors.stages.cleaning import DropFound, KeepText, RecallVectors
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.options import CLEANING, INPUT, Options, in_group
from streamcore.pipelines.against import reading_for_cleaning
from streamcore.pipelines.job import Job

if TYPE_CHECKING:
    from streamcore.pipelines.cleaning.inspecting import Inspector

_SHARED_OPTIONS = (*in_group(INPUT), *in_group(CLEANING), "memory", "workers")


def first_pass(job: Job) -> Job:
    """The job that reads the records as cleaning compares them."""
    values: dict[str, Any] = {name: getattr(job.options, name) for name in _SHARED_OPTIONS}
    options = replace(Options(**values), k=1, clean=True)
    job_for_vectors = Job.from_options(options, None, job.own_encoder, job.vectors)
    if job_for_vectors.stages.steps:
        *others, maker = job_for_vectors.stages.steps
        return replace(job_for_vectors, stages=Stages((*others, KeepText(maker))))
    gives = reading_for_cleaning(job.options)
    options = replace(options, all_columns=job.options.all_columns and gives is None)
    return Job(ReaderOptions.for_reading(options, gives), Stages())


@dataclass(frozen=True)
class Findings:
    """What a first pass has found."""

    inspector: "Inspector"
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
    first_records: Mapping[tuple[int, int], int] = field(default_factory=dict)
    """On a cluster: the number of each split's first record, by the split's input and start."""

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
        method = self.inspector.cleaner.method
        return method.name if method else "equality"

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
    maker = next((stage for stage in job.stages.steps if stage.costly), None)
    return RecallVectors(maker) if maker else None
