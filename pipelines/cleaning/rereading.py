"""Later passes over an input, for the records that are kept, dropped or not picked."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from streamcore.cleaning.verdicts import COPY, KEPT, NEAR_COPY, NO_MATCH, OVERLAP, REASONS, Verdicts
from streamcore.connectors.output.dropped import DroppedRows
from streamcore.connectors.source import Source
from streamcore.connectors.stages.chain import Stages
from streamcore.errors import InputError
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, Ragged
from streamcore.pipelines.cleaning.passes import Findings
from streamcore.results.picks import Picks

if TYPE_CHECKING:
    from streamcore.connectors.stages.references import References

Batches = Callable[[], Iterable[Batch]]


def reread(source: Source, records: int) -> Batches:
    """The records of a source once more, without the costly stages, which change only their data."""
    source.stages = Stages(tuple(stage for stage in source.stages.steps if not stage.costly))

    def batches() -> Iterator[Batch]:
        yield from source.batches()
        if source.records != records:
            raise InputError(
                "it changed while the job ran", "Run the job again.", where=source.places[0].name
            )

    return batches


def records_where(batches: Batches, chosen: Callable[[Batch], Array], count: int) -> Picks:
    """For the writers: so many records, in the input's order."""

    def parts() -> Iterator[Batch]:
        for batch in batches():
            mask = chosen(batch)
            if mask.any():
                yield batch if mask.all() else batch[mask]

    return Picks(count, next(iter(batches()))[np.empty(0, np.int64)], parts)


def records_not_picked(batches: Batches, picks: Picks) -> Picks:
    picked = np.concatenate([batch.keys for batch in picks])
    picked.sort()

    def is_left(batch: Batch) -> Array:
        left: Array = np.searchsorted(picked, batch.keys, "left") == np.searchsorted(
            picked, batch.keys, "right"
        )
        return left

    return records_where(batches, is_left, sum(map(len, batches())) - len(picked))


class DroppedLister:
    """It gives the rows of `dropped`. Where records have ids of their own, it reads them from `batches`."""

    def __init__(self, findings: Findings, batches: Batches | None) -> None:
        self._findings = findings
        self._batches = batches
        self._matched = None if batches is None else self._read_matched(batches)

    @property
    def are_text(self) -> tuple[bool, bool]:
        """Whether ids may be text, and whether matches may."""
        references = self._findings.inspector.references
        has_text_ids = self._matched is not None and isinstance(self._matched.ids, Ragged)
        return has_text_ids, has_text_ids or (references is not None and len(references.names) > 1)

    def rows(self) -> Iterator[DroppedRows]:
        if self._batches is None:
            for verdicts in self._findings.verdicts():
                yield self._as_rows(verdicts, verdicts.keys.tolist())
            return
        unread = self._findings.verdicts()
        waiting = Verdicts.in_order([])
        for batch in self._batches():
            dropped = batch[self._findings.reasons[batch.keys] != KEPT]
            while len(waiting.keys) < len(dropped):
                waiting = Verdicts.in_order([waiting, next(unread)])
            if len(dropped):
                yield self._as_rows(waiting.take(slice(len(dropped))), dropped.labels())
                waiting = waiting.take(slice(len(dropped), None))

    def _read_matched(self, batches: Batches) -> Batch:
        """The ids of the kept records for which others were dropped."""
        is_matched = np.zeros(self._findings.records, bool)
        for verdicts in self._findings.verdicts():
            is_matched[verdicts.matches[_is_repeat(verdicts)]] = True
        parts = []
        for batch in batches():
            chosen = is_matched[batch.keys]
            chosen[:1] = True  # So that ids which turn into text further on are seen to.
            parts.append(Batch(batch.keys, (), ids=batch.ids)[chosen])
        return Batch.concat(parts)

    def _as_rows(self, verdicts: Verdicts, ids: list[int | str]) -> DroppedRows:
        matches = verdicts.matches.astype(object)
        matches[verdicts.matches == NO_MATCH] = None
        if self._matched is not None:
            rows = np.flatnonzero(_is_repeat(verdicts))
            matches[rows] = self._matched[
                np.searchsorted(self._matched.keys, verdicts.matches[rows])
            ].labels()
        references = self._findings.inspector.references
        if references and len(references.names) > 1:
            rows = np.flatnonzero(verdicts.reasons == OVERLAP)
            matches[rows] = [name_reference(references, number) for number in matches[rows]]
        similarities = verdicts.similarities.round(6).tolist()
        return DroppedRows(
            ids,
            [REASONS[reason] for reason in verdicts.reasons.tolist()],
            matches.tolist(),
            [None if math.isnan(similarity) else similarity for similarity in similarities],
        )


def name_reference(references: "References", number: int) -> str:
    """Such as "test.jsonl:632"."""
    place, record = references.locate(number)
    return f"{references.names[place]}:{record}"


def _is_repeat(verdicts: Verdicts) -> Array:
    return np.isin(verdicts.reasons, (COPY, NEAR_COPY))
