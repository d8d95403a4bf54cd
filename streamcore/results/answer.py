"""A result together with the items behind it."""

from dataclasses import dataclass

import numpy as np

from streamcore.algorithms.problem import Problem
from streamcore.algorithms.sample import EvaluationSample
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.plan import Plan
from streamcore.results.picks import Picks
from streamcore.results.result import Result


@dataclass(frozen=True, eq=False)
class Answer:
    """A result, with what the writers, the certificate and the report need besides."""

    result: Result
    plan: Plan
    pool: Batch
    rows: Array
    """Where the picks stand in the pool, best first."""
    evaluation: EvaluationSample
    random_baseline: Batch | None
    """Random items of the stream, if the plan was one that `keeps_baseline`."""

    @property
    def picks(self) -> Picks:
        return Picks.of(self.pool, self.rows)

    def gains_by_chance(self) -> list[float] | None:
        """What as many random items would add, one after another."""
        if not self.random_baseline or not len(self.rows):
            return None
        items = self.random_baseline[: len(self.rows)]
        problem = Problem(items, self.plan, self.evaluation, None, 3 * self.plan.memory_share_bytes)
        return list(problem.restart(np.arange(len(items))).tolist())
