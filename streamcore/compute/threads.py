"""Work on threads. The kernels and BLAS release the GIL, so threads use every core."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from typing import Any, Generic, TypeVar

In = TypeVar("In")
Out = TypeVar("Out")

_this_thread = threading.local()
_blas_lock = threading.Lock()
_blas_limit = ExitStack()
_blas_users = 0


class ThreadQueue(Generic[Out]):
    """Calls that run on threads, and whose results are taken in the order of the calls."""

    def __init__(self, workers: int, threads_each: int = 1) -> None:
        """Each call may use `threads_each` threads for maps of its own."""
        self._threads = ThreadPoolExecutor(
            workers, "streamcore", partial(setattr, _this_thread, "most", threads_each)
        )
        self.running: deque[Future[Out]] = deque()

    def submit(self, call: Callable[[], Out]) -> None:
        self.running.append(self._threads.submit(call))

    def beyond(self, count: int) -> Iterator[Out]:
        """The oldest results, until only `count` calls are left."""
        while len(self.running) > count:
            yield self.running.popleft().result()

    def close(self, wait: bool = True) -> None:
        """Cancel the calls that have not started. Without `wait`, the others end in their own time."""
        self._threads.shutdown(wait, cancel_futures=True)


def ordered_map(
    function: Callable[[In], Out], inputs: Iterable[In], workers: int, threads_each: int = 1
) -> Iterator[Out]:
    """Like `map`, with up to `workers` calls under way ahead of the consumer.

    On a thread that is already one of several, there are no more workers than that thread was allowed.
    """
    workers = min(workers, getattr(_this_thread, "most", workers))
    if workers <= 1:
        yield from map(function, inputs)
        return
    queue = ThreadQueue[Out](workers, threads_each)
    is_abandoned = False
    try:
        for value in inputs:
            queue.submit(partial(function, value))
            yield from queue.beyond(workers)
        yield from queue.beyond(0)
    except GeneratorExit:
        is_abandoned = True
        raise
    finally:
        # The garbage collector may close an abandoned map on any thread, even one that holds a lock of the
        # threading module. Joining the workers there would wait for ever.
        queue.close(wait=not is_abandoned)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread. We share out the work ourselves, and its threads would compete with ours.

    The limit is the whole process's, so the first thread in sets it and the last one out lifts it.
    """
    global _blas_users
    with _blas_lock:
        if not _blas_users:
            # threadpoolctl lets only the thread that set a limit lift it, so it gets a thread of its own.
            keeper = _blas_limit.enter_context(ThreadPoolExecutor(1))
            limit = ExitStack()
            keeper.submit(lambda: limit.enter_context(_blas().limit(limits=1, user_api="blas"))).result()
            _blas_limit.callback(keeper.submit, limit.close)
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if not _blas_users:
                _blas_limit.close()


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
