"""Core-sets: the summaries of the paper's engine, and the form in which any run is saved for a merge."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from streamcore.algorithms.sample import Sample, SamplePiece
from streamcore.engines.holding import positions_of
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.items.packing import StoredForm
from streamcore.items.totals import TOTALS
from streamcore.plan import Plan
from streamcore.results.answer import Answer
from streamcore.results.guarantee import Provenance


class CoreSetPart(NamedTuple):
    """What is left of one block, or of one level's core-sets."""

    items: Batch
    solutions: tuple[Array, ...] = ()
    """Its own picks, as positions in the order picked. A budget gives two such lists."""
    member_counts: Array | None = None
    """For a sampled objective or a log: how many of the stream's items each one represents."""
    reach: float | None = None
    """If the objective is `by_radius`: every item that was dropped is this near to one that was kept."""
    shifts: Array | None = None
    """If it `by_neighbours`: for each item with members, the step to their mean. See `Clusters`."""


class OwnAnswer(NamedTuple):
    """The answer that a run gave. The run saw more than its core-set holds, so a merge would do worse."""

    request: tuple[Any, ...]
    """The options that a merge may change, as they were."""
    keys: Array
    gains: Array
    loss: float | None
    weights: Array | None
    reached: float | None
    estimated: bool

    @staticmethod
    def of(answer: Answer, keys: Array) -> "OwnAnswer":
        result = answer.result
        weights = None if result.weights is None else np.array(result.weights, float)
        gains = np.array(result.gains, float)
        request = _request_of(answer.plan)
        return OwnAnswer(request, keys, gains, result.loss, weights, result.reached, result.estimated)

    def answers(self, plan: Plan) -> bool:
        return tuple(self.request) == _request_of(plan)


def _request_of(plan: Plan) -> tuple[Any, ...]:
    return plan.options.k, plan.options.until, plan.options.finish


@dataclass(frozen=True, eq=False)
class CoreSet:
    """What is kept of some blocks, and all that is needed to solve on it."""

    parts: tuple[CoreSetPart, ...] = ()
    provenance: Provenance = Provenance()  # noqa: RUF009 - a tuple
    sample: Sample | None = None
    random_baseline: Batch | None = None
    own_answer: OwnAnswer | None = None
    """For the core-set of a whole run. Any further item voids it."""

    @staticmethod
    def of_picks(answer: Answer, sample: Sample | None) -> "CoreSet":
        """What is saved of a run that solved on all its items: the picks, with a sample of the stream."""
        result = answer.result
        picks = answer.picks.head(len(answer.picks))
        member_counts = None if result.weights is None else np.array(result.weights, float)
        part = CoreSetPart(picks, (np.arange(len(picks)),), member_counts)
        provenance = Provenance(
            result.items, result.blocks, result.items, len(picks), totals=answer.plan.totals
        )
        return CoreSet((part,), provenance, sample, answer.random_baseline, OwnAnswer.of(answer, picks.keys))

    def with_answer(self, answer: Answer) -> "CoreSet":
        """With the answer for its whole stream, and with any of the picks that it lacks."""
        picks = answer.picks.head(len(answer.picks))
        parts = self.parts
        if len(picks) and not all(np.isin(picks.keys, np.concatenate([part.items.keys for part in parts]))):
            member_counts = np.zeros(len(picks)) if answer.plan.sampled else None
            parts += (CoreSetPart(picks, (np.arange(len(picks)),), member_counts),)
        return replace(self, parts=parts, own_answer=OwnAnswer.of(answer, picks.keys))

    def __len__(self) -> int:
        return self.kept

    @property
    def items(self) -> int:
        return self.provenance.items

    @property
    def kept(self) -> int:
        return sum(len(part.items) for part in self.parts)

    @property
    def reach(self) -> float:
        return max((part.reach or 0.0 for part in self.parts), default=0.0)

    def pool(self) -> tuple[Batch, Array]:
        """The items in tie order, each once, and where in them each of the parts' items stands."""
        joined = Batch.concat([part.items for part in self.parts])
        pool = joined.in_tie_order()
        return pool, positions_of(joined.keys, pool.keys)

    def counts(self, places: Array) -> Array:
        """How many of the stream's items each of the pool's represents. `places` are those of `pool`."""
        return np.bincount(places, np.concatenate([part.member_counts for part in self.parts]))

    def shifted(self, by: int) -> "CoreSet":
        """The same core-set, numbered as if `by` records had come before its stream."""
        parts = tuple(part._replace(items=part.items.shifted(by)) for part in self.parts)
        own = self.own_answer
        if own and parts and parts[0].items.numbered:
            own = own._replace(keys=own.keys + by)
        return replace(self, parts=parts, own_answer=own)

    def as_foreign(self) -> "CoreSet":
        """Marked as coming from another stream, so that no guarantee is claimed for a merge with it."""
        return replace(self, provenance=self.provenance._replace(foreign=True))


SAMPLE = StoredForm(
    Sample, "pieces limit extents by_weight?", pieces=StoredForm(SamplePiece, "hashes rows weights?")
)
CORE_SET = StoredForm(
    CoreSet,
    "parts tally=provenance sample witnesses=random_baseline own_answer?",
    parts=StoredForm(CoreSetPart, "items solutions stands_for=member_counts reach? shifts?"),
    tally=StoredForm(Provenance, "items blocks largest kept levels foreign totals?", totals=TOTALS),
    sample=SAMPLE,
    own_answer=StoredForm(OwnAnswer, "request keys gains loss weights reached estimated"),
)


def as_core_set(summary: object) -> CoreSet:
    """A streaming engine's summary, for saving or merging."""
    if not isinstance(summary, CoreSet):
        raise InputError(
            "this job keeps no core-set, so it cannot be saved or merged", phrase("Leave out {save}.")
        )
    return summary
