"""A partition's messages as columns, straight from the record batches in which Kafka sends them.

aiokafka makes a Python object of every message, which takes longer than all that we do with it afterwards.
The layout of a batch is in "Message Format" of Kafka's documentation.
"""

import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from aiokafka import codec, errors
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import calc_crc32c

from streamcore.compute.kernels import Array, frozen, inline, loop
from streamcore.items.columns import Ragged, gather, offsets_of, take

_HEADER = struct.Struct(">qiibIhiqqqhii")
_BEFORE_LENGTH = 12
_MAGIC_AT = 16
_CHECKED_FROM = 21
_CODEC = 0x07
_LOG_APPEND_TIME = 0x08
_TRANSACTIONAL = 0x10
_CONTROL = 0x20
_DECODERS = (bytes, codec.gzip_decode, codec.snappy_decode, codec.lz4_decode, codec.zstd_decode)


@dataclass(frozen=True, eq=False)
class Messages:
    """All the messages of one partition from `start` to before `stop`, but for tombstones."""

    offsets: Array
    times: Array
    """Milliseconds since 1970, or -1 where a message has no time."""
    values: Ragged
    start: int
    """If it is above the offset that was asked for, retention has deleted the messages between."""
    stop: int

    @staticmethod
    def of(found: Iterable[tuple[int, int, bytes | None]], start: int, stop: int) -> "Messages":
        """From each message's offset, time and value."""
        kept = [(offset, time, value) for offset, time, value in found if value is not None]
        offsets = np.array([offset for offset, _, _ in kept], np.int64)
        times = np.array([time for _, time, _ in kept], np.int64)
        return Messages(offsets, times, Ragged.of_bytes(value for *_, value in kept), start, stop)

    def __len__(self) -> int:
        return len(self.offsets)

    def __iter__(self) -> Iterator[tuple[int, bytes]]:
        return zip(self.offsets.tolist(), self.values.to_bytes(), strict=True)

    def between(self, start: int, stop: int) -> "Messages":
        rows = slice(*np.searchsorted(self.offsets, [start, stop]).tolist())
        first = min(max(start, self.start), stop)
        end = min(stop, self.stop)
        return Messages(self.offsets[rows], self.times[rows], take(self.values, rows), first, end)


class _Header(NamedTuple):
    """The fields that a record batch starts with."""

    first_offset: int
    length: int
    leader_epoch: int
    magic: int
    checksum: int
    attributes: int
    last_offset_delta: int
    first_time: int
    latest_time: int
    producer: int
    producer_epoch: int
    first_sequence: int
    records: int


def decode_batches(data: bytes, start: int, aborted: Sequence[tuple[int, int]], room: int) -> Messages:
    """The committed messages of a fetch from `start`, until they fill about `room` bytes.

    `aborted` holds the producer and the first offset of each transaction that was aborted.
    """
    if len(data) > _MAGIC_AT and data[_MAGIC_AT] < 2:
        return _decode_old_format(data, start)
    pending = sorted(aborted, key=lambda transaction: -transaction[1])
    aborting = set()
    bodies = []
    headers = []
    stop = start
    for header, body in _split_batches(data):
        stop = max(stop, header.first_offset + header.last_offset_delta + 1)
        while pending and pending[-1][1] < stop:
            aborting.add(pending.pop()[0])
        if header.attributes & _CONTROL:  # It marks the end of its producer's transaction.
            aborting.discard(header.producer)
        elif not (header.attributes & _TRANSACTIONAL and header.producer in aborting):
            bodies.append(_DECODERS[header.attributes & _CODEC](body) if header.records else b"")
            headers.append(header)
            room -= len(bodies[-1])
            if room <= 0:
                break
    return replace(_decode_records(bodies, headers), stop=stop).between(start, stop)


def _split_batches(data: bytes) -> Iterator[tuple[_Header, bytes]]:
    at = 0
    while at + _HEADER.size <= len(data):
        header = _Header._make(_HEADER.unpack_from(data, at))
        end = at + _BEFORE_LENGTH + header.length
        if end > len(data) or header.magic < 2:  # A broker cuts its reply off at the size that was asked for.
            return
        known = header.magic == 2 and header.attributes & _CODEC < len(_DECODERS)
        if not known or calc_crc32c(data[at + _CHECKED_FROM : end]) != header.checksum:
            raise errors.CorruptRecordException(f"the batch at offset {header.first_offset} is damaged")
        yield header, data[at + _HEADER.size : end]
        at = end


def _decode_records(bodies: list[bytes], headers: list[_Header]) -> Messages:
    joined = Ragged.of_bytes(bodies)
    batches = _Header(*np.array(headers, np.int64).reshape(-1, len(_Header._fields)).T)
    counts = np.clip(batches.records, 0, np.diff(joined.offsets))
    found = np.empty((4, counts.sum()), np.int64)
    if len(headers) and not _scan_records(joined.values, joined.offsets, frozen(counts), found):
        raise errors.CorruptRecordException(f"a batch from offset {headers[0].first_offset} on is damaged")
    offsets, times, starts, lengths = found
    offsets += np.repeat(batches.first_offset, counts)
    times += np.repeat(batches.first_time, counts)
    stamped_by_broker = np.repeat(batches.attributes & _LOG_APPEND_TIME, counts)
    times = np.where(stamped_by_broker, np.repeat(batches.latest_time, counts), times)
    kept = lengths >= 0
    bounds = offsets_of(lengths[kept])
    values = Ragged("bytes", bounds, gather(joined.values, starts[kept], bounds))
    return Messages(offsets[kept], times[kept], values, 0, 0)


@inline
def _read_varint(data: Array, at: int, end: int) -> tuple[int, int]:
    """The zigzag integer at `at`, and the place after it, which is past `end` if it is cut short."""
    number = np.int64(0)
    shift = 0
    while at < end and shift < 64:
        number |= np.int64(data[at] & 0x7F) << shift
        at += 1
        shift += 7
        if data[at - 1] < 0x80:
            return int((number >> 1 & 0x7FFFFFFFFFFFFFFF) ^ -(number & 1)), at
    return 0, end + 1


@loop
def _scan_records(data: Array, bounds: Array, counts: Array, found: Array) -> bool:
    """Fill the four rows of `found`, and return False if a record is damaged.

    The rows hold each record's offset and time relative to its batch, and its value's start and length.
    """
    row = 0
    for batch in range(len(counts)):
        at = bounds[batch]
        for _ in range(counts[batch]):
            length, at = _read_varint(data, at, bounds[batch + 1])
            if not 0 < length <= bounds[batch + 1] - at:
                return False
            end = at + length
            found[1, row], at = _read_varint(data, at + 1, end)
            found[0, row], at = _read_varint(data, at, end)
            key_length, at = _read_varint(data, at, end)
            found[3, row], at = _read_varint(data, at + min(max(0, key_length), length), end)
            if max(0, found[3, row]) > end - at:
                return False
            found[2, row] = at
            at = end
            row += 1
    return True


def _decode_old_format(data: bytes, start: int) -> Messages:
    """A log may still hold what was written before Kafka 0.11, when there were no transactions."""
    end = 0
    while end + _MAGIC_AT < len(data) and data[end + _MAGIC_AT] < 2:
        end += _BEFORE_LENGTH + int.from_bytes(data[end + 8 : end + _BEFORE_LENGTH])
    found = []
    batches = MemoryRecords(data[:end])
    while batch := batches.next_batch():
        if not batch.validate_crc():
            raise errors.CorruptRecordException(f"a message from offset {start} on is damaged")
        found += [(record.offset, record.timestamp or -1, record.value) for record in batch]
    stop = max(start, found[-1][0] + 1) if found else start
    return Messages.of(found, start, stop).between(start, stop)
