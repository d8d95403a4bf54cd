"""Record batches as columns, against aiokafka's writer of them, and messages as items."""

import json
import struct
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from aiokafka.errors import CorruptRecordException
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.legacy_records import LegacyRecordBatchBuilder
from aiokafka.record.util import calc_crc32c
from hypothesis import given
from hypothesis import strategies as st
from test_kafka_messages import OPTIONS, batched, items_of

from streamcore.connectors.kafka.messages import decode_batches
from streamcore.connectors.kafka.plain import PlainReader
from streamcore.connectors.kafka.reading import event_times
from streamcore.connectors.python.objects import Converter
from streamcore.items.batch import Batch
from streamcore.items.columns import Ragged
from streamcore.items.packing import pack

ROOM, CONTROL, LOG_APPEND_TIME = 2**20, 0x20, 0x08


def record_batch(first, records, codec=0, producer=-1, flags=0):
    """Each record is its step from the first offset, its time, its key and its value."""
    builder = DefaultRecordBatchBuilder(2, codec, producer >= 0, producer, 0, 0, 2**24)
    for step, time, key, value in records:
        builder.append(step, time, key, value, [("a header", b"with a value")] * (step % 2))
    data = builder.build()
    data[22] |= flags
    return resealed(struct.pack(">q", first) + data[8:])


def resealed(data):
    return bytes(data[:17]) + struct.pack(">I", calc_crc32c(bytes(data[21:]))) + bytes(data[21:])


def listed(messages):
    return list(
        zip(messages.offsets.tolist(), messages.times.tolist(), messages.values.to_bytes(), strict=True)
    )


CONTENT = st.none() | st.binary(max_size=8) | st.just(b"x" * 20_000)
RECORDS = st.lists(
    st.tuples(st.integers(1, 200), st.integers(0, 2**45), CONTENT, CONTENT), min_size=1, max_size=5
)


@given(
    st.lists(st.tuples(st.integers(0, 4), RECORDS), min_size=1, max_size=4),
    st.integers(0, 500),
    st.integers(0, 70),
)
def test_every_codec_gives_back_what_was_written(batches, start, cut_off):
    data, written, first = b"", [], 0
    for codec, records in batches:
        steps = np.cumsum([gap for gap, *_ in records]).tolist()
        data += record_batch(
            first, [(step, *record[1:]) for step, record in zip(steps, records, strict=True)], codec
        )
        written += [
            (first + step, time, value) for step, (_, time, _, value) in zip(steps, records, strict=True)
        ]
        first += steps[-1] + 1
    found = decode_batches(
        data + record_batch(first, [(0, 0, None, b"cut off" * 9)])[:cut_off], start, [], ROOM
    )
    assert listed(found) == [message for message in written if message[0] >= start and message[2] is not None]
    assert (found.start, found.stop) == (start, max(start, first))


def test_only_a_producers_aborted_transaction_is_left_out():
    def one(offset, producer, flags=0):
        return record_batch(offset, [(0, 0, b"", b"%d" % offset)], 0, producer, flags)

    log = [
        one(0, 7),
        one(1, 7, CONTROL),
        one(2, 7),
        one(3, 8),
        one(4, -1),
        one(5, 7),
        one(6, 7, CONTROL),
        one(7, 7),
    ]
    assert decode_batches(b"".join(log), 0, [(7, 2)], ROOM).offsets.tolist() == [0, 3, 4, 7]
    assert decode_batches(b"".join(log[5:]), 5, [(7, 2)], ROOM).offsets.tolist() == [7]


def test_a_brokers_own_time_holds_for_its_whole_batch_and_reading_stops_when_the_room_is_full():
    data = record_batch(0, [(0, 5, None, b"a"), (1, 9, None, b"b")], flags=LOG_APPEND_TIME)
    found = decode_batches(data + record_batch(2, [(0, 1, None, b"c")]), 0, [], 1)
    assert (listed(found), found.stop) == ([(0, 9, b"a"), (1, 9, b"b")], 2)


def test_the_format_from_before_kafka_0_11_is_read_up_to_where_the_present_one_starts():
    builder = LegacyRecordBatchBuilder(1, 0, 2**20)
    for offset in range(3):
        builder.append(offset, 10 + offset, None, b"old")
    found = decode_batches(bytes(builder.build()) + record_batch(3, [(0, 1, None, b"new")]), 1, [], ROOM)
    assert (listed(found), found.stop) == ([(1, 11, b"old"), (2, 12, b"old")], 3)


@given(st.integers(57, 85), st.integers(1, 255))
def test_damage_is_refused_or_stays_within_the_batch(place, flip):
    data = bytearray(record_batch(0, [(0, 0, b"key", b"value"), (2, 0, None, b"another value")]))
    data[place] ^= flip
    with pytest.raises(CorruptRecordException):
        decode_batches(bytes(data), 0, [], ROOM)
    try:
        assert all(value in data for _, value in decode_batches(resealed(data), 0, [], ROOM))
    except CorruptRecordException as error:
        assert "damaged" in str(error)


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        ([[1, "2", "three"], [], [-4, 10**19]], {}),
        ([[0.5, 2], [1e-3, -7.25]], {}),
        (["Zoë's café\nopens", "again"], {}),
        (
            [{"a": {"b": "one two"}, "n": "x"}, {"n": "07", "a": {"b": "é"}}],
            {"column": "a.b", "id_column": "n"},
        ),
    ],
)
def test_json_messages_give_the_items_of_the_same_python_values(rows, options):
    """That is how version 1 read them, so its jobs go on with the same items."""
    options = replace(OPTIONS.of(k=1, **options))
    converter = Converter(options)
    expected = Batch.concat(list(converter.convert(rows, 0)))
    values = ["\ufeff".encode() + json.dumps(row, indent=1, ensure_ascii=False).encode() for row in rows]
    found = items_of(
        PlainReader("t", "json", options, converter.state(), id_kind="strings"), enumerate(values)
    )
    assert pack(found.data) == pack(expected.data)
    assert found.labels() == (
        expected.labels() if options.id_column else [f"0:{i}" for i in range(len(rows))]
    )
    assert [json.loads(record) for record in found.records.to_bytes()] == rows


def test_a_message_is_not_mended_by_its_neighbour_and_ids_hold_any_offset():
    reader = PlainReader("t", "text", replace(OPTIONS, on_error="skip"))
    messages = [(0, b"a"), (9, b"caf\xc3"), (10, b"\xa9"), (11, b" \n"), (10**12, "é".encode())]
    (read,), skips = reader.read(31, batched(messages))
    assert (read.batch.labels(), skips) == (["31:0", "31:1000000000000"], [(9, 1), (10, 1)])


MOMENT = int(datetime(2026, 3, 1, 12, 30, 5, tzinfo=UTC).timestamp()) * 1000 + 250
SPELLINGS = {
    "2026-03-01T12:30:05.250Z": MOMENT,
    "2026-03-01T14:30:05.2509+02:00": MOMENT,
    "2026-03-01 12:30:05.250": MOMENT,
    "2026-03-01": MOMENT - 45_005_250,
    f"{MOMENT / 1000}": MOMENT,
    f"{MOMENT}": MOMENT,
    f"{MOMENT}000": MOMENT,
    f"{MOMENT}000000": MOMENT,
    "3600": 3_600_000,
    "yesterday": -1,
    "null": -1,
    "": -1,
}


@given(st.lists(st.sampled_from(list(SPELLINGS)), min_size=1))
def test_a_time_means_the_same_among_any_others(texts):
    assert event_times(Ragged.of_bytes(map(str.encode, texts))).tolist() == [
        SPELLINGS[text] for text in texts
    ]
