"""Tables that are sound, but that mark or spell their columns in ways of their own."""

import io
import json
import pty
import struct
import warnings

import datasets
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reading import element, read, refusal, saved
from running import run

import streamcore
from streamcore.connectors.formats.base import write_ids

NAMES = ["cat", "dog", "eel", "fox", "gnu"]
NUMBERS = np.random.default_rng(0).normal(size=(2, 40)).round(3)
CLASSES = np.arange(40) % 5


def labelled():
    features = {
        "x": datasets.Value("float64"),
        "y": datasets.Value("float64"),
        "label": datasets.ClassLabel(names=NAMES),
    }
    columns = {"x": NUMBERS[0], "y": NUMBERS[1], "label": CLASSES}
    return datasets.Dataset.from_dict(columns, datasets.Features(features))


@pytest.mark.parametrize("options", [{}, {"all_columns": True}, {"column": "label"}])
def test_numbered_classes_are_read_as_their_names_would_be(tmp_path, options):
    frame = pd.DataFrame({"x": NUMBERS[0], "y": NUMBERS[1], "label": pd.Categorical(CLASSES)})
    frame.to_parquet(tmp_path / "pandas.parquet")
    labelled().to_parquet(tmp_path / "hub.parquet")
    labelled().save_to_disk(tmp_path / "saved")
    expected = streamcore.select(frame.assign(label=np.array(NAMES)[CLASSES]), 6, **options)
    for data in (frame, labelled(), *tmp_path.iterdir()):
        found = streamcore.select(data, 6, **options)
        assert (found.ids, found.value) == (expected.ids, pytest.approx(expected.value))


def test_a_class_beside_numbers_points_to_all_columns():
    assert 'left out column "label"' in streamcore.select(labelled(), 2).notices[0]
    with pytest.raises(streamcore.InputError, match="all_columns=True"):
        streamcore.select(labelled(), 2, column=["x", "label"])


@pytest.mark.parametrize("kind", [pa.binary(), pa.large_binary(), pa.dictionary(pa.int32(), pa.binary())])
def test_bytes_in_utf8_are_text_and_other_bytes_are_not(tmp_path, kind):
    texts = pa.array([b"red fox", "é".encode()]).cast(kind)
    table = pa.table({"text": texts, "image": [b"\x89PNG", b"a"], "packed": [b"\1\0\0\0", b"\2\0\0\0"]})
    pq.write_table(table, path := tmp_path / "t.parquet")
    expected = [(0, [element("red"), element("fox")]), (1, [element("é")])]
    assert read(path) == read(path, column="text") == expected
    assert run("select", path, "-k", 1, "-o", tmp_path / "out.parquet").status == 0
    assert pq.read_table(tmp_path / "out.parquet").to_pylist() == table[:1].to_pylist()


def test_a_footer_that_counts_no_rows(tmp_path):
    pq.write_table(pa.table({"x": np.arange(7.0)}), file := io.BytesIO())
    # In Thrift, the file's count of 7 comes just before its list of groups.
    content = file.getvalue().replace(b"\x16\x0e\x19\x1c\x19", b"\x16\x00\x19\x1c\x19")
    path = saved(tmp_path, content, "t.parquet")
    assert pq.ParquetFile(path).metadata.num_rows == 0
    assert read(path) == [(row, [row]) for row in range(7)]


@pytest.mark.parametrize("other", ["f4", "f8", "i8"])
@pytest.mark.parametrize("options", [[], ["--all-columns"], ["--on-error", "skip"]], ids=str)
@pytest.mark.parametrize("bits", [struct.pack("<I", 0x7F800001), struct.pack("<Q", 0x7FF0000000000001)])
def test_a_signalling_nan_is_a_hole_like_any_other(tmp_path, bits, options, other):
    def picks(hole):
        holed = np.arange(6, dtype=hole.dtype)
        holed[2:3] = hole
        pq.write_table(pa.table({"a": holed, "b": np.arange(6, dtype=other)}), tmp_path / "t.parquet")
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            return run(
                "select", tmp_path / "t.parquet", "-k", 6, "--json", "-o", tmp_path / "o.csv", *options
            ).result

    signalling = np.frombuffer(bits, f"f{len(bits)}")
    assert picks(signalling) == picks(np.full(1, np.nan, signalling.dtype))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("t.csv", "box,label\n1,spare keys\n2,40\n"),
        ("t.csv", "box,label\n1,7\n2,spare keys\n3,40\n"),
        ("t.jsonl", '{"label": 7}\n{"label": "spare keys"}\n{"label": 40}\n'),
    ],
)
def test_a_word_beside_numbers_is_text_if_the_objective_reads_text(tmp_path, name, content):
    path = saved(tmp_path, content, name)
    found = [data for _, data in read(path, column="label", objective="coverage")]
    assert found[-2:] == [[element("spare"), element("keys")], [element("40")]]
    assert "not a finite number" in refusal(path, column="label", objective="exemplars")


def test_a_first_record_past_the_limit_is_not_an_empty_file(tmp_path, monkeypatch):
    monkeypatch.setattr("streamcore.connectors.files.inputs.MAX_RECORD", 2**16)
    monkeypatch.setattr("streamcore.connectors.files.inputs.HEAD_BYTES", 2**12)
    saved(tmp_path, "id,text\n1,short\n", "0.csv")
    path = saved(tmp_path, "id,text\n1," + "word " * 2**20 + "\n2,b\n", "1.csv")
    for input in (path, tmp_path):
        assert f"{path}, line 2: the record is longer than 64 MiB" in refusal(input)


@pytest.mark.parametrize("large", [5, 2**126])
@pytest.mark.parametrize("lazy", [False, True])
def test_integers_of_128_bits(large, lazy):
    wide = pl.Series([1, 2, large], dtype=pl.Int128)
    frame = pl.DataFrame({"id": wide, "text": ["a", "a b", "c d e"]})
    found = streamcore.select(frame.lazy() if lazy else frame, 1)
    assert found.records == [{"id": large, "text": "c d e"}]
    assert streamcore.select(wide.implode(), 1).value == 3


def test_a_data_set_of_splits_is_told_to_name_one():
    splits = datasets.DatasetDict(test=labelled(), train=labelled())
    streams = datasets.IterableDatasetDict(
        {name: rows.to_iterable_dataset() for name, rows in splits.items()}
    )
    for data in (splits, streams):
        with pytest.raises(
            streamcore.InputError, match=r'splits test, train. Name one, as in data\["train"\]'
        ):
            streamcore.select(data, 1)


def test_python_data_that_gives_other_items_the_second_time():
    class Shrinking:
        count = 6

        def __iter__(self):
            self.count -= 1
            return ({number, number + 1} for number in range(self.count))

    with pytest.raises(streamcore.InputError, match="the input has changed"):
        streamcore.select(Shrinking(), 2, certify=True)


@pytest.mark.parametrize(
    ("cell", "is_formula"),
    [
        ("=1+1", True),
        ("+A1", True),
        ("-2+3", True),
        ("@SUM(A1)", True),
        ("-2.5e-3", False),
        ("a,\\n- b", False),
    ],
)
@pytest.mark.parametrize(
    "command", ["select -k 2 -o", "select -k 1 --rest", "select -k 1 --assign", "clean --dropped"]
)
def test_a_composed_cell_that_a_spreadsheet_would_run_gets_a_notice(tmp_path, command, cell, is_formula):
    path = saved(tmp_path, f'{{"id": "{cell}", "x": -1.5}}\n' * 2, "t.jsonl")
    ran = run(*command.split(), tmp_path / "out.csv", path, "--id-column", "id")
    assert ran.status == 0 and (".xlsx" in ran.err) == is_formula, ran.err
    assert pd.read_csv(tmp_path / "out.csv", dtype=str)["id"][0] == cell.replace("\\n", "\n")


def test_ids_are_escaped_on_a_terminal_and_nowhere_else():
    ids = ["\x1b[2Jone\ntwo", "é", 3]
    write_ids(file := io.BytesIO(), ids)
    assert file.getvalue() == "\x1b[2Jone\ntwo\né\n3\n".encode()
    ours, theirs = pty.openpty()
    with open(ours, "rb", buffering=0) as screen, open(theirs, "wb", buffering=0) as terminal:
        write_ids(terminal, ids)
        shown = b""
        while not shown.endswith(b"3\r\n"):
            shown += screen.read(100)
    assert shown.decode().split() == ["\\x1b[2Jone\\ntwo", "é", "3"]


def test_values_that_python_has_no_type_for_are_converted_as_text(tmp_path):
    columns = {
        "x": [1],
        "day": pa.array([3_000_000], pa.date32()),
        "days": pa.array([[3_000_000]], pa.list_(pa.date32())),
        "time": pa.array([1001], pa.time64("ns")),
        "note": [b"plain"],
        "image": [b"\x89P"],
    }
    pq.write_table(pa.table(columns), path := tmp_path / "t.parquet")
    assert run("select", path, "-k", 1, "--column", "x", "-o", tmp_path / "out.jsonl").status == 0
    day = str(np.datetime64(3_000_000, "D"))
    expected = {
        "x": 1,
        "day": day,
        "days": [day],
        "time": "00:00:00.000001001",
        "note": "plain",
        "image": "iVA=",
    }
    assert json.loads((tmp_path / "out.jsonl").read_text()) == expected
    assert streamcore.select(pa.table(columns).drop_columns("note"), 1).records[0]["day"] == day
