"""The picks as users get them back: with their figures as columns, and as the object that came in."""

import pickle

import datasets
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from running import run
from scipy.sparse import csr_matrix

import streamcore

FRAME = pd.DataFrame(
    {"x": [0.5, 1.5, 2.5, 20.5, 21.5, 23.5, 24.5], "note": ["a", 'b, "c"', "d", "e", "f\ng", "h", "i"]},
    index=list("tuvwxyz"),
)
RESULT = streamcore.select(FRAME, 2, column="x")
ADDED = {"streamcore_rank": [1, 2], "streamcore_gain": RESULT.gains, "streamcore_weight": [4, 3]}
EXPECTED = FRAME.iloc[RESULT.ids].assign(**ADDED).reset_index(drop=True)
FORMATS = {
    "csv": (lambda frame, path: frame.to_csv(path, index=False), pd.read_csv),
    "jsonl": (
        lambda frame, path: frame.to_json(path, orient="records", lines=True),
        lambda path: pd.read_json(path, lines=True),
    ),
    "json": (lambda frame, path: frame.to_json(path, orient="records", indent=2), pd.read_json),
    "parquet": (lambda frame, path: frame.to_parquet(path, index=False), pd.read_parquet),
    "xlsx": (
        lambda frame, path: frame.to_excel(path, index=False),
        lambda path: pd.read_excel(path, engine="openpyxl"),
    ),
}


@pytest.mark.parametrize("source", FORMATS)
def test_annotations_reach_every_format(tmp_path, source):
    FORMATS[source][0](FRAME, tmp_path / f"rows.{source}")
    for target, (_, read) in FORMATS.items():
        if (source, target) == ("jsonl", "json"):
            continue  # That ending is used for JSON Lines too, so it asks for no change.
        path = tmp_path / f"picks.{target}"
        ran = run("select", tmp_path / f"rows.{source}", "-k", 2, "--column", "x", "--annotate", "-o", path)
        assert ran.status == 0, ran.err
        pd.testing.assert_frame_equal(read(path), EXPECTED, check_dtype=False)


@pytest.mark.parametrize(
    ("name", "content", "printed"),
    [
        (
            "a.csv",
            b"x;y\r\n1,5;2,5\r\n",
            b"x;y;streamcore_rank;streamcore_gain;streamcore_weight\r\n1,5;2,5;1;0,0;1\r\n",
        ),
        ("a.csv", b'text\n"red fox"', b"text,streamcore_rank,streamcore_gain\nred fox,1,2\n"),
        ("a.jsonl", b'"red fox"\n', b'{"value": "red fox", "streamcore_rank": 1, "streamcore_gain": 2}\n'),
    ],
)
def test_annotations_follow_the_files_own_ways(tmp_path, name, content, printed):
    (tmp_path / name).write_bytes(content)
    more = ["--column", "text"] if content.startswith(b"text") else []
    assert run("select", tmp_path / name, "-k", 1, "--annotate", *more).out == printed


def test_records_that_can_take_no_columns_are_refused_before_the_work(tmp_path):
    np.save(tmp_path / "points.npy", np.eye(3))
    assert "the format npy has none" in run("select", tmp_path / "points.npy", "-k", 1, "--annotate").error
    EXPECTED.to_csv(tmp_path / "again.csv", index=False)
    assert "has already" in run("select", tmp_path / "again.csv", "-k", 1, "--annotate").error


@pytest.mark.parametrize(
    ("make", "as_rows"),
    [
        (lambda frame: frame, lambda frame: frame.to_dict("records")),
        (pl.from_pandas, pl.DataFrame.to_dicts),
        (lambda frame: pa.table(frame.to_dict("list")), pa.Table.to_pylist),
        (lambda frame: datasets.Dataset.from_dict(frame.to_dict("list")), list),
        (lambda frame: frame.to_dict("list"), lambda columns: pd.DataFrame(columns).to_dict("records")),
        (lambda frame: frame.to_dict("records"), list),
    ],
)
def test_the_subset_is_of_the_kind_that_came_in(make, as_rows):
    data = make(FRAME)
    subset = streamcore.select(data, 2, column="x", id_column="note").subset
    assert type(subset) is type(data) and as_rows(subset) == FRAME.iloc[RESULT.ids].to_dict("records")
    annotated = streamcore.select(data, 2, column="x", annotate=True).subset
    assert type(annotated) is type(data) and as_rows(annotated) == EXPECTED.to_dict("records")
    assert as_rows(data) == FRAME.to_dict("records")


def test_a_subset_keeps_its_index_and_its_type():
    assert pickle.loads(pickle.dumps(RESULT)).subset.index.tolist() == FRAME.index[RESULT.ids].tolist()
    for dtype in (np.float16, np.float32, np.int8):
        points = np.arange(20).reshape(10, 2).astype(dtype)
        result = streamcore.select(points, 3)
        assert result.subset.dtype == dtype and (result.subset == points[result.ids]).all()
    assert streamcore.select(csr_matrix(np.diag([1, 9, 4])), 1).subset.toarray().tolist() == [[0, 9, 0]]
    assert streamcore.select(iter(["a", "b c"]), 1).subset == ["b c"]


def test_python_writes_the_report_that_the_command_does(tmp_path):
    FRAME.to_csv(tmp_path / "rows.csv", index=False)
    run("select", tmp_path / "rows.csv", "-k", 2, "--column", "x", "--report", tmp_path / "command.html")
    streamcore.select(tmp_path / "rows.csv", 2, column="x", report=tmp_path / "path.html")
    assert (tmp_path / "path.html").read_text() == (tmp_path / "command.html").read_text()
    streamcore.select(FRAME, 2, column="x", report=tmp_path / "frame.html")
    assert "2 picks from 7 items" in (tmp_path / "frame.html").read_text()
    with pytest.raises(streamcore.InputError, match="would replace the input"):
        streamcore.select(tmp_path / "rows.csv", 2, report=tmp_path / "rows.csv")
