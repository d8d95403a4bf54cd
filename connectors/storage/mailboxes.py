"""The steps of cleaning on this machine: threads run them, and mail that outgrows memory goes to disk."""

import threading
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from streamcore.cleaning.exchange import CleaningStep, Inbox, Mail, Message, encode
from streamcore.compute.threads import one_blas_thread, ordered_map
from streamcore.connectors.files.scratch import ScratchFile


class _Topic:
    """Messages in memory or in a file. Each number has a list of senders, places and sizes."""

    def __init__(self) -> None:
        self.lists: defaultdict[int, array[int]] = defaultdict(partial(array, "q"))
        self.held: list[bytes] = []
        self.file: ScratchFile | None = None

    def load(self, number: int) -> Iterator[Message]:
        listed = np.array(self.lists.get(number, ()), np.int64).reshape(-1, 3)
        for _, place, size in listed[np.argsort(listed[:, 0], kind="stable")].tolist():
            if place < 0:
                yield self.held[~place]
            else:
                assert self.file is not None
                yield self.file.read_into(np.empty(size, np.uint8), place).data


class _Messages:
    """One number's mail under one topic, which can be gone through many times."""

    def __init__(self, topic: _Topic, number: int) -> None:
        self._topic = topic
        self._number = number

    def __iter__(self) -> Iterator[Message]:
        return self._topic.load(self._number)


class LocalExchange:
    """An `Exchange` that holds up to `room` bytes of mail in memory. `progress` counts a step's parts."""

    def __init__(self, room: int, threads: int, progress: Callable[[int, int], object]) -> None:
        self._room = room
        self._threads = threads
        self._progress = progress
        self._topics: defaultdict[str, _Topic] = defaultdict(_Topic)
        self._lock = threading.Lock()

    def post(self, sender: int, mail: Mail, topics: dict[str, _Topic] | None = None) -> None:
        """Threads may call this at once."""
        data = encode(sender, mail.arrays)
        with self._lock:
            topic = (self._topics if topics is None else topics)[mail.topic]
            if len(data) <= self._room:
                self._room -= len(data)
                topic.lists[mail.to].extend((sender, ~len(topic.held), len(data)))
                topic.held.append(data)
                return
            file = topic.file = topic.file or ScratchFile()
        place = file.append(data)
        with self._lock:
            topic.lists[mail.to].extend((sender, place, len(data)))

    def run(self, step: CleaningStep, *, reads: str, writes: str, knows: str = "") -> None:
        written = {name: _Topic() for name in writes.split()}
        known = {name: list(self._topics[name].load(0)) for name in knows.split()}
        read = {name: self._topics[name] for name in reads.split()}

        def work(number: int) -> None:
            own: dict[str, Iterable[Message]] = {
                name: _Messages(topic, number) for name, topic in read.items()
            }
            for mail in step(number, Inbox(own | known)):
                self.post(number, mail, written)

        numbers = sorted({number for topic in read.values() for number in topic.lists})
        with one_blas_thread():
            for done, _ in enumerate(ordered_map(work, numbers, min(self._threads, len(numbers))), 1):
                self._progress(done, len(numbers))
        self.forget(writes)
        self._topics.update(written)

    def forget(self, topics: str) -> None:
        for name in topics.split():
            topic = self._topics.pop(name, _Topic())
            self._room += sum(map(len, topic.held))
            if topic.file is not None:
                topic.file.close()

    def messages(self, topic: str) -> Iterator[Message]:
        """All of a topic's mail, in the order of the numbers that it was sent to."""
        for number in sorted(self._topics[topic].lists):
            yield from self._topics[topic].load(number)
