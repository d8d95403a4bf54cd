"""Messages into items, and items into blocks. None of it needs a broker."""

import json
from dataclasses import replace

import msgpack
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kafka_running import lines, random_sets

from streamcore.connectors.kafka.journal import FileOrigin, JobSettings
from streamcore.connectors.kafka.messages import Messages
from streamcore.connectors.kafka.packed import MessagePacker, PackedReader
from streamcore.connectors.kafka.plain import PlainReader, recognise
from streamcore.connectors.kafka.reading import BadMessage
from streamcore.connectors.kafka.records import BlockStart
from streamcore.connectors.python.objects import records_of
from streamcore.connectors.source import Source
from streamcore.errors import InputError
from streamcore.items.batch import Batch
from streamcore.items.packing import pack
from streamcore.options import Options
from streamcore.pipelines.drivers.streaming.cutting import BlockCutter
from streamcore.pipelines.drivers.streaming.job import TopicJob, inherit_options
from streamcore.plan import Plan

SETS = random_sets(600)
OPTIONS = Options.of(k=3)


def batched(pairs, start=None, times=None):
    """Pairs of an offset and a value, as a fetch from `start` would give them."""
    pairs = list(pairs)
    found = [(offset, times[offset] if times else 0, value) for offset, value in pairs]
    return Messages.of(found, pairs[0][0] if start is None else start, pairs[-1][0] + 1)


def cutter_of(reader, plan, partition=0, mark=None, partitions=1, windows=None):
    settings = JobSettings(plan, (0,) * partitions, plan, windows=windows)
    return BlockCutter(TopicJob(None, settings, plan, reader), partition, mark or BlockStart(0))


def whole(path, options=OPTIONS):
    return Batch.concat(list(Source([str(path)], options).batches()))


def sent(path, options=OPTIONS, limit=10**6, step=10**6):
    """What `produce` would write to one partition."""
    items, packer = whole(path, options), MessagePacker(1, limit)
    batches = [*(items[start : start + step] for start in range(0, len(items), step)), None]
    values = [value for batch in batches for value in packer.pack(batch)]
    origin = FileOrigin(options, Source([str(path)], options).layout, items[:1024])
    return origin, list(enumerate(values))


def items_of(reader, messages):
    return Batch.concat([read.batch for read in reader.read(0, batched(messages))[0]])


@pytest.fixture(scope="module")
def sets_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("sets") / "sets.txt"
    path.write_text(lines(SETS))
    return path


def test_messages_hold_the_files_items_within_the_limit_however_it_was_batched(sets_file):
    origin, messages = sent(sets_file, limit=3000)
    assert max(len(value) for _, value in messages) <= 3000
    assert sent(sets_file, limit=3000, step=7)[1] == messages
    assert pack(items_of(PackedReader("t", origin, OPTIONS), messages)) == pack(whole(sets_file))


def cut(reader, plan, messages, mark, step, windows=None, times=None):
    cutter, blocks = cutter_of(reader, plan, 0, mark, windows=windows), []
    ahead = [message for message in messages if message[0] >= mark.offset]
    for at in range(0, len(ahead), step):
        blocks += cutter.feed(batched(ahead[at : at + step], cutter.offset, times))
    return [*blocks, cutter.rest(messages[-1][0] + 1)]


def keys_and_spans(blocks):
    return [(block.items.keys.tolist(), block.span) for block in blocks]


@given(st.booleans(), st.sampled_from([None, 7, 16, 100]), st.integers(1, 40), st.integers(0, 10**6))
def test_a_replay_from_any_block_cuts_the_same_blocks(sets_file, foreign, size, step, choice):
    options = replace(OPTIONS, block_size=size, on_error="skip")
    if foreign:
        messages = [(i, json.dumps(members).encode()) for i, members in enumerate(SETS)]
        reader = PlainReader("t", "json", options)
    else:
        origin, messages = sent(sets_file)
        reader = PackedReader("t", origin, options)
    plan = Plan.of(options, items_of(reader, messages))
    # Between the messages are gaps, tombstones and junk.
    others = [(3 * i + 1, None if i % 2 else b"junk") for i in range(len(messages))]
    messages = sorted([(3 * offset, value) for offset, value in messages] + others)

    blocks = keys_and_spans(cut(reader, plan, messages, BlockStart(0), len(messages)))
    keys = [key for block, _ in blocks for key in block]
    assert len(set(keys)) == len(keys) == len(SETS)
    assert sum(span.skipped for _, span in blocks) == len(others[::2])
    assert [len(block) for block, _ in blocks[:3]] == ([size] * 3 if size else [6, 12, 18])
    later = blocks[choice % len(blocks) :]
    assert keys_and_spans(cut(reader, plan, messages, later[0][1].start, step)) == later


def test_only_offsets_missing_below_the_partitions_start_are_lost():
    reader, messages = PlainReader("t", "text", OPTIONS), [(offset, b"a b") for offset in (10, 11, 20)]
    cutter = cutter_of(reader, Plan.of(OPTIONS, items_of(reader, messages)), mark=BlockStart(4))
    assert not list(cutter.feed(batched(messages, 10)))
    last = cutter.rest(25)
    assert (last.items.labels(), last.span.lost) == (["0:10", "0:11", "0:20"], 6)


def test_the_open_blocks_of_all_partitions_stay_within_the_memory():
    options = Options.of(k=3, memory="256KB")
    reader, message = PlainReader("t", "text", options), b"some words of a message"
    plan = Plan.of(options, items_of(reader, [(0, message)]))
    cutter = cutter_of(reader, plan, 0, BlockStart(0, 0, 10**6, 10**12), 4)
    blocks = list(cutter.feed(batched(enumerate([message] * 1000))))
    assert blocks and all(4 * block.items.sizes().sum() <= 2**18 / 8 for block in blocks)


def test_the_blocks_before_a_bad_message_come_before_its_error():
    options = replace(OPTIONS, block_size=2)
    reader, values = PlainReader("t", "json", options), [b"[1]", b"[2]", b"[3]", b"3.5", b"{"]
    cutter = cutter_of(reader, Plan.of(options, items_of(reader, [(0, b"[1]")])), 5)
    blocks = cutter.feed(batched(enumerate(values)))
    assert next(blocks).items.labels() == ["5:0", "5:1"]
    with pytest.raises(BadMessage, match="t, partition 5, offset 3: the item is not a list"):
        next(blocks)


@pytest.mark.parametrize(
    ("values", "form"),
    [
        ([b'{"a": 1}', b"stray", b"[1]"], "json"),
        ([b"42", b"null", "café".encode()], "text"),
        ([msgpack.packb([1, 2]), msgpack.packb("words"), b"\xff"], "msgpack"),
    ],
)
def test_the_form_of_most_messages_is_recognised(values, form):
    assert recognise(values, OPTIONS) == form


@pytest.mark.parametrize("form", ["json", "msgpack"])
@given(
    st.lists(
        st.binary(max_size=12)
        | st.sampled_from([b"null", b"[" * 10**5, b"[[1]]", b'["\\ud800"]', b"[1e999]"])
    )
)
def test_any_bytes_are_an_item_or_a_skip(form, values):
    reader = PlainReader("t", form, replace(OPTIONS, on_error="skip"))
    values = [b"[1, 2]" if form == "json" else msgpack.packb([1, 2]), *values]
    reader.read(0, batched([(0, values[0])]))
    reads, skips = reader.read(0, batched(enumerate(values)))
    blank = sum(not value.strip(b" \t\r\n") for value in values) * (form == "json")
    assert sum(len(read.batch) for read in reads) + len(skips) + blank == len(values)


def table_file(path, headed=True):
    numbers = np.random.default_rng(0).integers(1, 50, (300, 4)) / 2
    names = ["a", "b", "c", "d"]
    if path.suffix == ".npy":
        np.save(path, numbers)
    elif path.suffix == ".parquet":
        pq.write_table(pa.table(dict(zip(names, numbers.T, strict=True))), path)
    elif path.suffix in (".csv", ".tsv"):
        rows = [names] * headed + numbers.tolist()
        path.write_text(
            "\n".join((";" if path.suffix == ".csv" else "\t").join(map(str, row)) for row in rows)
        )
    else:
        rows = [dict(zip(names, row, strict=True)) for row in numbers.tolist()]
        path.write_text(
            json.dumps(rows, indent=1) if path.suffix == ".json" else "\n".join(map(json.dumps, rows))
        )
    return names if headed and path.suffix != ".npy" else ["1", "2", "3", "4"]


@pytest.mark.parametrize("name", ["t.npy", "t.parquet", "t.csv", "bare.tsv", "t.json", "t.jsonl"])
def test_other_columns_than_were_sent_are_read_as_from_the_file(name, tmp_path):
    a, b, c, d = table_file(path := tmp_path / name, name != "bare.tsv")
    origin, messages = sent(path, Options.of(k=1, score_column=d))
    wanted = Options.of(cost_column=c, budget=9)
    items = items_of(PackedReader("t", origin, inherit_options(wanted, origin)), messages)
    expected = whole(path, replace(wanted, column=(a, b)))
    assert pack(replace(items, records=None)) == pack(replace(expected, records=None))
    assert records_of(items) == records_of(expected)


def test_an_item_that_the_job_cannot_take_is_named_or_skipped(tmp_path):
    (path := tmp_path / "t.csv").write_text("x,y,cost\n" + "1,2,3\n" * 70 + "1,-2,0\n" + "1,2,3\n" * 9)
    origin, messages = sent(path)
    for options, reason in (
        (Options.of(k=1, objective="features"), "features cannot take a negative value"),
        (Options.of(cost_column="cost", budget=5), 'the cost in "cost" is not a number above 0'),
    ):
        with pytest.raises(BadMessage, match=f"offset 4: item 70: {reason}. Pass on_error="):
            PackedReader("t", origin, options).read(0, batched(messages))
        assert PackedReader("t", origin, replace(options, on_error="skip")).read(0, batched(messages))[1] == [
            (4, 1)
        ]
    with pytest.raises(InputError, match='the topic t: there is no column "z"'):
        PackedReader("t", origin, Options.of(k=1, column="z"))
