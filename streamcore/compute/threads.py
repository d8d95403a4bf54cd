"""Work on threads. The kernels and BLAS release the GIL, so threads use every core."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from functools import partial
from typing import Generic, TypeVar

In = TypeVar("In")
Out = TypeVar("Out")

_this_thread = threading.local()


class ThreadQueue(Generic[Out]):
    """Calls that run on threads, and whose results are taken in the order of the calls."""

    def __init__(self, workers: int) -> None:
        self._threads = ThreadPoolExecutor(
            workers, "streamcore", partial(setattr, _this_thread, "pooled", True)
        )
        self.running: deque[Future[Out]] = deque()

    def submit(self, call: Callable[[], Out]) -> None:
        self.running.append(self._threads.submit(call))

    def beyond(self, count: int) -> Iterator[Out]:
        """The oldest results, until only `count` calls are left."""
        while len(self.running) > count:
            yield self.running.popleft().result()

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)


def ordered_map(function: Callable[[In], Out], inputs: Iterable[In], workers: int) -> Iterator[Out]:
    """Like `map`, with up to `workers` calls under way ahead of the consumer.

    On a thread that is already one of several, the calls simply run in turn.
    """
    if workers == 1 or getattr(_this_thread, "pooled", False):
        yield from map(function, inputs)
        return
    with closing(ThreadQueue[Out](workers)) as queue:
        for value in inputs:
            queue.submit(partial(function, value))
            yield from queue.beyond(workers)
        yield from queue.beyond(0)
