"""Parquet in, and the same rows out."""

import datetime
import decimal
import gzip
import io
import uuid
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reading import element, one_at_a_time, read, read_in_splits, refusal, saved, source

from streamcore.connectors.formats.base import Layout
from streamcore.connectors.output.writers import record_texts, write_file
from streamcore.errors import InputError
from streamcore.items import packing
from streamcore.items.batch import Batch
from streamcore.results.picks import Picks

VECTORS = np.random.default_rng(0).integers(-99, 99, (50, 4)) / 8
CLEAN = list(enumerate(VECTORS.tolist()))
CHAT = [{"role": "user", "parts": ["hi", None], "n": 1}, None]
EVERY_TYPE = {
    "flag": pa.array([True, None, False]),
    "small": pa.array([1, None, -3], pa.int8()),
    "large": pa.array([2**63 - 1, 0, None]),
    "other large": pa.array([None, 5, 6]),
    "half": pa.array(np.array([0.5, 1, 2], np.float16)),
    "nothing": pa.nulls(3),
    "text": pa.array(["é", None, ""]),
    "long text": pa.array(["a", "bc", None], pa.large_string()),
    "viewed text": pa.array(["more than twelve bytes", None, "b"], pa.string_view()),
    "image": pa.array([b"\xff\0", b"", None]),
    "digest": pa.array([b"ab", None, b"cd"], pa.binary(2)),
    "money": pa.array([decimal.Decimal("1.25"), None, decimal.Decimal("-3.00")]),
    "day": pa.array([datetime.date(2024, 2, 29), None, datetime.date.min]),
    "moment": pa.array([1, 2, None], pa.timestamp("ns", "Europe/Oslo")),
    "category": pa.array(["a", None, "b"]).dictionary_encode(),
    "uuid": pa.array([uuid.UUID(int=7).bytes, None, bytes(16)], pa.uuid()),
    "lists": pa.array([[[1, None], [], None], None, [[2]]]),
    "long lists": pa.array([["a"], [], None], pa.large_list(pa.string())),
    "pairs": pa.array([[1, 2], [None, 3], [4, 5]], pa.list_(pa.int16(), 2)),
    "map": pa.array([[("a", 1), ("b", None)], None, []], pa.map_(pa.string(), pa.int32())),
    "record": pa.array([{"a": 1, "b": {"c": "x"}}, None, {"a": None, "b": None}]),
    "chat": pa.array([CHAT, None, []]),
}


def stored(folder, table, name="data", **options):
    pq.write_table(pa.table(table) if isinstance(table, dict) else table, folder / name, **options)
    return folder / name


def written(paths, rows, **options):
    """Those rows as `-o` writes them, after a trip through a state."""
    reading = source(*paths, **options)
    pool, layout = packing.unpack(
        packing.pack([Batch.concat(list(reading.batches())), reading.layout.to_dict()])
    )
    layout, file = Layout.from_dict(layout), io.BytesIO()
    write_file(file, one_at_a_time(pool, rows), layout)
    return pq.read_table(file)


FORMS = {
    "lists": {"id": range(50), "v": VECTORS.tolist()},
    "float32": {"v": pa.array(VECTORS.tolist(), pa.large_list(pa.float32()))},
    "fixed": {"v": pa.array(VECTORS.tolist(), pa.list_(pa.float64(), 4)), "note": ["a"] * 50},
    "tensor": {"v": pa.FixedShapeTensorArray.from_numpy_ndarray(VECTORS)},
    "nested": {"id": range(50), "result": [{"v": row} for row in VECTORS.tolist()]},
    "columns": {
        "a": VECTORS[:, 0].astype("f2"),
        "b": VECTORS[:, 1],
        "c": VECTORS[:, 2].astype("f4"),
        "d": VECTORS[:, 3],
    },
    "pandas": pa.Table.from_pandas(
        pd.DataFrame(VECTORS, pd.Index(np.arange(50) ** 2, name="n"), list("abcd"))
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_vectors_in_any_form_are_read_alike_and_written_back(tmp_path, form):
    path = stored(tmp_path, FORMS[form], row_group_size=7)
    assert read(path) == read(path, chunk=100) == read_in_splits(path, size=1) == CLEAN
    assert written([path], [30, 2, 9], chunk=100).equals(pq.read_table(path).take([30, 2, 9]))


@pytest.mark.parametrize("chunk", [1, None])
@pytest.mark.parametrize("rows", [[5, 0, 1, 3], [1], []])
def test_every_type_is_kept(tmp_path, chunk, rows):
    table = pa.table({"v": [[0.5], [1.5], [2.5]], **EVERY_TYPE}).replace_schema_metadata({"by": "me"})
    path = stored(tmp_path, pa.concat_tables([table] * 2))
    whole, found = pq.read_table(path), written([path], rows, column="v", chunk=chunk)
    assert found.schema.equals(whole.schema, check_metadata=True)
    for name in set(whole.column_names) - {"category"}:
        assert all(found[name][i].equals(whole[name][row]) for i, row in enumerate(rows)), name
    assert found["category"].to_pylist() == [whole["category"][row].as_py() for row in rows]


def test_an_embedding_is_not_held_twice(tmp_path):
    (batch,) = source(stored(tmp_path, FORMS["lists"])).batches()
    assert len(batch.records.values) < VECTORS.nbytes / 2


def test_later_files_may_have_wider_types_and_another_order(tmp_path):
    first = stored(tmp_path, {"x": [1, 2], "y": [3, 4], "note": pa.nulls(2)}, "a")
    second = stored(tmp_path, {"note": ["a", None], "y": [5, 6], "x": [0.5, 1.5]}, "b")
    assert read(first, second) == [(0, [1, 3]), (1, [2, 4]), (2, [0.5, 5]), (3, [1.5, 6])]
    expected = {"x": [0.5, 1, 1.5], "y": [5, 3, 6], "note": ["a", None, None]}
    assert written([first, second], [2, 0, 3]).to_pydict() == expected
    assert 'only one has "note"' in refusal(first, stored(tmp_path, {"x": [1], "y": [1]}, "c"))
    assert '"x" holds string' in refusal(first, stored(tmp_path, {"x": ["a"], "y": [1], "note": [1]}, "d"))


def test_chats_are_text_and_a_report_shows_it(tmp_path):
    reading = source(stored(tmp_path, {"id": [4], "chat": [CHAT], "title": ["Hello"]}), column="chat")
    (batch,) = reading.batches()
    assert batch.data[0].values.tolist() == [element("user"), element("hi")]
    assert record_texts(batch, reading.layout) == ["user hi | Hello"]


def test_splits_are_row_groups_and_the_count_is_known(tmp_path):
    reading = source(stored(tmp_path, FORMS["lists"], row_group_size=20))
    assert reading.count == 50
    assert [reading.measure(split)[0] for split in reading.splits(1)] == [20, 20, 10]


def test_reading_resumes_inside_a_row_group(tmp_path):
    path = stored(tmp_path, FORMS["lists"], row_group_size=20)
    reading = source(path, chunk=300)
    for batch in reading.batches():
        rest = source(path, chunk=700).batches(reading.position)
        assert [label for later in rest for label in later.labels()] == list(range(batch.keys[-1] + 1, 50))


def test_many_columns_are_read_some_at_a_time(tmp_path):
    matrix = np.random.default_rng(0).integers(0, 99, (30, 700))
    table = pa.table({f"c{i}": column.astype(["i8", "f4", "i1"][i % 3]) for i, column in enumerate(matrix.T)})
    path = stored(tmp_path, table, row_group_size=20)
    assert read(path) == read(path, memory="8MB") == list(enumerate(matrix.tolist()))
    assert written([path], [25, 3], memory="8MB").equals(table.take([25, 3]))


def test_a_compressed_file_is_read(tmp_path):
    assert (
        read(saved(tmp_path, gzip.compress(stored(tmp_path, FORMS["lists"]).read_bytes()), "a.gz")) == CLEAN
    )


@pytest.mark.parametrize(
    ("vector", "message"),
    [
        (None, 'column "v" is missing'),
        ([1.0], 'column "v" has 1 number, but the other vectors have 4'),
        ([1, None, 2, 3], 'column "v" holds a value that is missing, NaN or infinite'),
        ([1, np.inf, 2, 3], 'column "v" holds a value that is missing, NaN or infinite'),
    ],
)
def test_a_faulty_row_is_named_or_skipped(tmp_path, vector, message):
    path = stored(tmp_path, {"v": [vector if i == 30 else row for i, row in CLEAN]}, row_group_size=7)
    assert refusal(path).startswith(f"{path}, row 31: {message}")
    assert refusal(path, reader=read_in_splits, size=1) == refusal(path)
    assert read(path, on_error="skip") == CLEAN[:30] + CLEAN[31:]


def test_a_file_cut_anywhere_or_empty_is_refused(tmp_path):
    content = stored(tmp_path, FORMS["lists"]).read_bytes()
    for size in range(4, len(content), 97):
        assert "damaged or cut short" in refusal(saved(tmp_path, content[:size]), on_error="skip")
    huge_footer = content[:-8] + b"\xff\xff\xff\x7fPAR1"
    assert "damaged or cut short" in refusal(saved(tmp_path, huge_footer))
    assert "damaged or cut short" in refusal(saved(tmp_path, "x,y\n1,2\n", "a.parquet"))
    assert "there are no records" in refusal(stored(tmp_path, pa.table(FORMS["lists"])[:0]))


def test_a_changed_byte_gives_rows_or_one_line(tmp_path):
    content = stored(tmp_path, {"t": ["é a", "b"], "v": [[1], [2]]}, store_schema=False).read_bytes()
    refused = 0
    for at in range(4, len(content), 3):
        try:
            read(saved(tmp_path, content[:at] + bytes([content[at] ^ 0x55]) + content[at + 1 :]), column="t")
        except InputError as error:
            assert "\n" not in error.message  # pyarrow's own messages run to several lines.
            refused += 1
    assert refused > 20


def test_stored_rows_that_are_damaged_are_refused(tmp_path):
    reading = source(stored(tmp_path, {"t": ["a", "b"]}))
    (batch,) = reading.batches()
    longer = type(batch.records)("bytes", batch.records.offsets, batch.records.values * 200)
    with pytest.raises(InputError, match="damaged"):
        write_file(io.BytesIO(), Picks.of(Batch(batch.keys, batch.data, records=longer)), reading.layout)


def test_rows_stored_by_version_1_are_still_written():
    picks, layout = packing.unpack(
        (Path(__file__).parents[2] / "fixtures/parquet-rows-1.msgpack").read_bytes()
    )
    write_file(file := io.BytesIO(), Picks.of(picks), Layout.from_dict(layout))
    expected = {"v": [[0.5, 1], [2, 3]], "id": [7, 8], "n": [None, 1], "tags": [["a", None], None]}
    assert pq.read_table(file).to_pydict() == expected
