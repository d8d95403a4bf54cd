"""Blocks being compressed on threads, whose core-sets come back in the order of the blocks."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

from streamcore.algorithms.sample import block_sample_size
from streamcore.compute import threads
from streamcore.engines.coreset.steps import CoreSet
from streamcore.items.batch import Batch
from streamcore.plan import Plan

_WORTH_A_THREAD = 2**18


class _RunningBlock(NamedTuple):
    """A block that is being compressed, and what it holds."""

    core_set: Future[CoreSet]
    items: int
    memory: int


class BlockCompressor:
    """A core-set is collected only when its place is needed, so no count depends on timing."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._jobs: deque[_RunningBlock] = deque()
        self._threads: ThreadPoolExecutor | None = None
        self._workers = plan.options.threads if all(each.thread_safe for each in plan.objectives) else 1

    @property
    def held(self) -> int:
        return sum(job.items for job in self._jobs)

    def submit(self, compress: Callable[[], CoreSet], block: Batch) -> Iterator[CoreSet]:
        """Start on a block once it fits in the memory, and yield the core-sets that are due."""
        plan, weight = self._plan, int(self._plan.weigh(block).sum())
        distances = (
            min(plan.memory_share_bytes, 4 * len(block) * block_sample_size(plan)) if plan.sampled else 0
        )
        memory = 2 * weight + distances
        # If two such blocks would not fit, one that ran beside the reader would only raise the peak.
        if (
            self._workers == 1
            or memory < _WORTH_A_THREAD
            or (plan.sampled and memory > 2 * plan.memory_share_bytes)
        ):
            yield from self.finish()
            yield compress()
            return
        while self._jobs and (
            len(self._jobs) >= self._workers
            or memory + sum(job.memory for job in self._jobs) > 4 * plan.memory_share_bytes
        ):
            yield self._jobs.popleft().core_set.result()
        self._threads = self._threads or threads.pool(self._workers)
        self._jobs.append(_RunningBlock(self._threads.submit(compress), len(block), memory))

    def finish(self) -> Iterator[CoreSet]:
        """Yield every core-set that is under way, and let the threads go."""
        while self._jobs:
            yield self._jobs.popleft().core_set.result()
        if self._threads:
            self._threads.shutdown()
            self._threads = None
