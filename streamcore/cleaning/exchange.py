"""How the steps of cleaning hand arrays to each other, on one machine or on many.

A step posts messages, each under a topic and to a number. A later step then runs once for every number that
has mail. It reads that mail in the order of the senders' numbers, so no answer depends on which worker was
quicker.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

import msgpack
import numpy as np

from streamcore.items.columns import Array, frozen

Arrays = Sequence[Array]
Message = bytes | memoryview
SHARD_SPAN = 2**16
"""A shard's keys differ by less than this, so that 16 bits name a record within it."""
_ALIGNMENT = 8


class Mail(NamedTuple):
    """A message on its way."""

    topic: str
    to: int
    arrays: Arrays


class Inbox:
    """The mail of one number. A message is loaded only when it is reached, and may be read again."""

    def __init__(self, topics: Mapping[str, Iterable[Message]]) -> None:
        self._topics = topics

    def with_senders(self, topic: str) -> Iterator[tuple[int, Arrays]]:
        return map(decode, self._topics.get(topic, ()))

    def each(self, topic: str) -> Iterator[Arrays]:
        return (arrays for _, arrays in self.with_senders(topic))

    def only(self, topic: str) -> Arrays:
        """The one message of a topic, or no arrays if none was sent."""
        return next(self.each(topic), ())

    def joined(self, topic: str) -> Arrays:
        """All the messages of a topic as one, or no arrays if none was sent."""
        return [np.concatenate(parts) for parts in zip(*self.each(topic), strict=True)]


CleaningStep = Callable[[int, Inbox], Iterable[Mail]]


class Exchange(Protocol):
    """What a runtime does for the steps."""

    def run(self, step: CleaningStep, *, reads: str, writes: str, knows: str = "") -> None:
        """Call the step for each number that has mail under one of the topics that it `reads`.

        Topics are separated by spaces. Those that it `knows` have one small message, which was sent to the
        number 0, and which every inbox gets. A topic that is written again loses its earlier mail.
        """

    def forget(self, topics: str) -> None:
        """No later step reads these."""


def encode(sender: int, arrays: Arrays) -> bytes:
    """Unlike `packing.pack`, this lets `decode` use the bytes where they lie."""
    header = msgpack.packb([sender, [(array.dtype.str, array.shape) for array in arrays]])
    parts = [len(header).to_bytes(_ALIGNMENT, "little"), header, _padding(len(header))]
    for array in arrays:
        parts += [np.ascontiguousarray(array).reshape(-1).view(np.uint8), _padding(array.nbytes)]
    return b"".join(parts)


def decode(data: Message) -> tuple[int, Arrays]:
    """The sender, and read-only arrays."""
    at = _ALIGNMENT + int.from_bytes(data[:_ALIGNMENT], "little")
    sender, forms = msgpack.unpackb(data[_ALIGNMENT:at])
    arrays = []
    for dtype, shape in forms:
        at += -at % _ALIGNMENT
        array = np.frombuffer(data, dtype, math.prod(shape), at).reshape(shape)
        array.flags.writeable = False
        arrays.append(array)
        at += array.nbytes
    return sender, arrays


def rows_for_each(numbers: Array) -> Iterator[tuple[int, Array]]:
    """Each number that occurs, with the positions that hold it, in order."""
    if not len(numbers):
        return
    # numpy sorts narrow integers by radix, several times faster.
    narrow = numbers.astype(np.uint16) if numbers.max() < 2**16 else numbers
    order = frozen(np.argsort(narrow, kind="stable"))
    for rows in np.split(order, np.flatnonzero(np.diff(narrow[order])) + 1):
        yield int(numbers[rows[0]]), rows


def _padding(size: int) -> bytes:
    return bytes(-size % _ALIGNMENT)
