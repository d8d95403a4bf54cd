"""The garbage collector closes an abandoned map wherever it happens to run, so closing must not block."""

import threading

from streamcore.compute.threads import ordered_map


def test_closing_a_map_does_not_wait_for_a_call_that_is_under_way():
    started = threading.Event()
    may_end = threading.Event()
    ended = []

    def work(number):
        if number == 1:
            started.set()
            may_end.wait(5)
            ended.append(number)
        return number

    results = ordered_map(work, range(10), 2)
    assert next(results) == 0
    assert started.wait(5)
    results.close()
    assert ended == []
    may_end.set()
