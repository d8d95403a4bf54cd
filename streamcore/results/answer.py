"""A result together with the items behind it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from streamcore.algorithms.problem import Problem
from streamcore.algorithms.sample import EvaluationSample
from streamcore.items.batch import Batch
from streamcore.plan import Plan
from streamcore.results.picks import Picks
from streamcore.results.result import Result

Progress = Callable[[str, int, int | None], None]
"""Takes what is being done, how much of it is done, and the total if it is known."""


def no_progress(doing: str, done: int, total: int | None) -> None:
    pass


@dataclass(frozen=True, eq=False)
class Answer:
    """A result, with what the writers, the certificate and the report need besides."""

    result: Result
    plan: Plan
    picks: Picks
    evaluation: EvaluationSample
    random_baseline: Batch | None
    """Random items of the stream, if the plan was one that `keeps_baseline`."""
    pool: Batch | None = None
    """The items that the picks were chosen among, if they were held together."""

    def gains_by_chance(self) -> list[float] | None:
        """What as many random items would add, one after another."""
        if not self.random_baseline or not len(self.picks):
            return None
        items = self.random_baseline[: len(self.picks)]
        problem = Problem(items, self.plan, self.evaluation, None, 3 * self.plan.memory_share_bytes)
        return list(problem.restart(np.arange(len(items))).tolist())
