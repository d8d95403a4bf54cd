"""What the two readers of messages share."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple, Protocol

import numpy as np

from streamcore.compute.kernels import Array
from streamcore.connectors.formats.base import Layout
from streamcore.connectors.formats.scanning.decimals import decimals
from streamcore.connectors.formats.scanning.vectorised import pad_text
from streamcore.connectors.kafka.messages import Messages
from streamcore.connectors.kafka.topics import where
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Ragged, take
from streamcore.objectives.faults import Fault
from streamcore.options import Options

_DAY = 86_400_000

Skips = list[tuple[int, int]]
"""The offsets at which items were skipped, in order, each with how many."""


class MessageItems(NamedTuple):
    """Some items of one partition, in their order."""

    batch: Batch
    offsets: Array
    """Each item's message."""
    times: Array
    """Each item's event time, in milliseconds since 1970. It is checked only in a job with windows."""


class MessageReader(Protocol):
    """Turns a partition's messages into items."""

    @property
    def layout(self) -> Layout: ...

    def read(self, partition: int, messages: Messages) -> tuple[list[MessageItems], Skips]: ...


class BadMessage(InputError):
    """A message that cannot be used, with its place."""

    def __init__(self, topic: str, partition: int, offset: int, reason: str) -> None:
        hint = phrase("Pass {on_error:skip} to go on without it.")
        super().__init__(reason, hint, where=where(topic, partition, offset))
        self.offset = offset


class Windows(NamedTuple):
    """Periods of event time. Window i starts i lengths after the start of 1970, in UTC."""

    length: int
    grace: int
    """How long after its end a window still takes items. Both are in milliseconds."""
    field: str | None
    """The column that holds an item's time, or None for its message's own time."""

    def first_open(self, latest: Array | int) -> Array:
        """The first window that is still open in a partition whose latest item has this time."""
        return np.asarray((latest - self.grace) // self.length)

    def without_field(self, options: Options) -> Options:
        """Unless the user says so, an item's time is no part of what it holds."""
        if self.field is None or self.field in options.exclude_column or options.terms[0].columns:
            return options
        return replace(options, exclude_column=(*options.exclude_column, self.field))

    def faults(self, times: Array) -> Iterator[Fault]:
        subject = "the message's time" if self.field is None else f'the time in "{self.field}"'
        yield Fault(np.flatnonzero(times < 0), f"{subject} is missing, or is not a date or a number above 0")
        # One such item would close every window, and make all that follow it late.
        yield Fault(np.flatnonzero(times > time.time() * 1000 + _DAY), f"{subject} is more than a day ahead")


def event_times(texts: Ragged) -> Array:
    """Milliseconds since 1970, or -1, from ISO 8601 or from numbers, whose size tells their unit."""
    numbers = decimals(pad_text(texts.values), np.stack([texts.offsets[:-1], texts.offsets[1:]], axis=1))
    # A number is in seconds, milliseconds, microseconds or nanoseconds.
    per_millisecond = np.array([1e-3, 1, 1e3, 1e6])[np.searchsorted([1e11, 1e14, 1e17], numbers)]
    milliseconds = np.nan_to_num(numbers / per_millisecond, nan=-1)
    times: Array = np.clip(milliseconds, -1, 2.0**62).round(3).astype(np.int64)
    dated = np.flatnonzero(np.isnan(numbers) & (np.diff(texts.offsets) > 0))
    if len(dated):
        times[dated] = _iso_times(take(texts, dated))
    return times


def _iso_times(texts: Ragged) -> Array:
    import pyarrow as pa

    buffers = [None, pa.py_buffer(texts.offsets), pa.py_buffer(texts.values)]
    strings = pa.Array.from_buffers(pa.large_string(), len(texts), buffers)
    for zone in ("UTC", None):
        with suppress(pa.ArrowInvalid, UnicodeError):
            return np.asarray(strings.cast(pa.timestamp("ns", zone)).cast(pa.int64()).to_numpy() // 10**6)
    return np.array(list(map(_iso_time, texts.to_bytes())))  # Arrow refuses them all for one that differs.


def _iso_time(text: bytes) -> int:
    try:
        moment = datetime.fromisoformat(text.decode())
        seconds = round(moment.replace(tzinfo=moment.tzinfo or UTC, microsecond=0).timestamp())
        return seconds * 1000 + moment.microsecond // 1000
    except (ValueError, OverflowError):
        return -1
