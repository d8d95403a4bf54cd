"""For the report on a text: a few of the records that each pick stands for."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from streamcore.algorithms.jaccard import most_alike
from streamcore.algorithms.random_subset import RandomSubset
from streamcore.compute.distances import Space, nearest
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, Ragged, as_ragged, concat, kind_of
from streamcore.objectives.dense.vectors import VectorObjective
from streamcore.plan import Plan
from streamcore.results.answer import Answer
from streamcore.results.evaluation import RANDOM_SUBSETS

_MOST_RECORDS = 20_000
_EXAMPLES = 3


class Followers(NamedTuple):
    """The records that are nearer to one pick than to any other."""

    number: float
    """How many there are in the whole stream, the pick included."""
    examples: Batch


class RecordSample:
    """A random sample of whole records, which the engine's own samples do not keep."""

    def __init__(self, plan: Plan, head: Batch) -> None:
        affordable = plan.memory_share_bytes // (4 * int(head.sizes().mean()))
        self._subset = RandomSubset(max(1, min(_MOST_RECORDS, affordable)), plan.options.seed, RANDOM_SUBSETS)
        self._seen = 0

    @staticmethod
    def if_text(plan: Plan, head: Batch, has_vectors: bool) -> "RecordSample | None":
        """A report shows other records only where they can be read: texts, or those beside given vectors."""
        is_text = plan.options.embed or has_vectors or kind_of(head.data[0]) in ("text", "template")
        return RecordSample(plan, head) if is_text and not plan.options.mix else None

    def watched(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        for batch in batches:
            self._seen += len(batch)
            self._subset.update(batch)
            yield batch

    def followers(self, answer: Answer, picks: int) -> list[Followers]:
        """For each of the first picks. Where the result has no weights, the sample gives the numbers."""
        if not self._seen or not len(answer.picks):
            return []
        sample = self._subset.items()
        chosen = Batch.concat([batch.bare() for batch in answer.picks])
        sample = sample[~np.isin(sample.keys, chosen.keys)]
        owners = _nearest_picks(chosen, sample, answer.plan) if len(sample) else np.empty(0, np.int64)
        counts = np.bincount(owners, minlength=len(chosen))
        scale = (answer.result.items - len(chosen)) / max(1, len(sample))
        numbers = answer.result.weights or (1 + np.rint(counts * scale)).astype(int).tolist()
        order = np.argsort(owners, kind="stable")
        starts = np.cumsum(counts) - counts
        return [
            Followers(numbers[pick], sample[order[starts[pick] :][: min(counts[pick], _EXAMPLES)]])
            for pick in range(min(picks, len(chosen)))
        ]


def _nearest_picks(picks: Batch, others: Batch, plan: Plan) -> Array:
    if isinstance(picks.data[0], Ragged):
        both = concat([picks.data[0], others.data[0]])
        owners = most_alike(as_ragged(both), np.arange(len(picks)))
        return owners[len(picks) :]
    ours = picks.vectors
    theirs = others.vectors
    objective = plan.objectives[0]
    if isinstance(objective, VectorObjective):
        ours, _ = objective.as_seen(ours)
        theirs, _ = objective.as_seen(theirs)
    space = Space.around(theirs, np.zeros(ours.shape[1]), np.ones(ours.shape[1]), False)
    return nearest(space, ours, theirs, 1, plan.options.threads)[0][:, 0].astype(np.int64)
