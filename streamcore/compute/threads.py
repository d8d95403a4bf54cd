"""Work on threads. The kernels and BLAS release the GIL, so threads use every core."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

In = TypeVar("In")
Out = TypeVar("Out")

_this_thread = threading.local()


def pool(workers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(workers, "streamcore", lambda: setattr(_this_thread, "pooled", True))


def ordered_map(function: Callable[[In], Out], inputs: Iterable[In], workers: int) -> Iterator[Out]:
    """Like `map`, with up to `workers` calls under way ahead of the consumer.

    On a thread that is already one of several, the calls simply run in turn.
    """
    if workers == 1 or getattr(_this_thread, "pooled", False):
        yield from map(function, inputs)
        return
    with pool(workers) as threads:
        running: deque[Future[Out]] = deque()
        for value in inputs:
            running.append(threads.submit(function, value))
            if len(running) > workers:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
