"""Blocks being compressed on threads, whose summaries come back in the order of the blocks."""

from collections import deque
from collections.abc import Callable, Iterator

from streamcore.algorithms.sample import block_sample_size
from streamcore.compute.threads import ThreadQueue
from streamcore.engines.base import Summary
from streamcore.items.batch import Batch
from streamcore.plan import Plan

_WORTH_A_THREAD = 2**18
_LONG_BLOCK = 1024
"""In items a pick."""


class BlockCompressor:
    """A summary is collected only when its place is needed, so no count depends on timing."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._queue: ThreadQueue[Summary] | None = None
        self._sizes: deque[tuple[int, int]] = deque()  # The items and the bytes of each block in the queue.
        self._workers = plan.options.threads if all(each.thread_safe for each in plan.objectives) else 1

    @property
    def held(self) -> int:
        return sum(items for items, _ in self._sizes)

    def submit(self, compress: Callable[[], Summary], block: Batch) -> Iterator[Summary]:
        """Start on a block once it fits in the memory, and yield the summaries that are due."""
        plan = self._plan
        weight = int(self._plan.memory_cost(block).sum())
        if plan.by_neighbours and len(block) > _LONG_BLOCK * plan.picks and not block.roles:
            memory = 3 * weight // 2  # Such a block is only scanned, a little at a time.
        elif plan.sampled:
            memory = 2 * weight + min(plan.memory_share_bytes, 4 * len(block) * block_sample_size(plan))
        else:
            memory = 2 * weight
        # If two such blocks would not fit, one that ran beside the reader would only raise the peak.
        if (
            self._workers == 1
            or memory < _WORTH_A_THREAD
            or (plan.sampled and memory > 2 * plan.memory_share_bytes)
        ):
            yield from self.finish()
            yield compress()
            return
        self._queue = self._queue or ThreadQueue(self._workers)
        room = 4 * plan.memory_share_bytes - memory
        while self._sizes and (
            len(self._sizes) >= self._workers or sum(size for _, size in self._sizes) > room
        ):
            self._sizes.popleft()
            yield from self._queue.beyond(len(self._sizes))
        self._queue.submit(compress)
        self._sizes.append((len(block), memory))

    def finish(self) -> Iterator[Summary]:
        """Yield every summary that is under way, and let the threads go."""
        if self._queue:
            yield from self._queue.beyond(0)
            self._queue.close()
            self._queue = None
            self._sizes = deque()
