"""Other libraries' tables, and paths, given to `select`."""

import datasets
import duckdb
import numpy as np
import polars
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from running import run

import streamcore

VECTORS = np.random.default_rng(0).normal(size=(1500, 3)).tolist()
TABLE = pa.table({"note": [f"note {i}" for i in range(1500)], "tags": [["a"]] * 1500, "v": VECTORS})


class OnlyAStream:
    def __arrow_c_stream__(self, requested_schema=None):
        return TABLE.__arrow_c_stream__(requested_schema)


def data_set():
    return datasets.Dataset(TABLE)


@pytest.mark.parametrize(
    "make",
    [
        lambda: polars.from_arrow(TABLE),
        lambda: polars.from_arrow(TABLE).lazy(),
        lambda: polars.from_arrow(TABLE).with_columns(polars.col("note").cast(polars.Categorical)),
        lambda: duckdb.connect().from_arrow(TABLE),
        lambda: duckdb.connect().register("t", TABLE).execute("select * from t"),
        lambda: data_set().with_format("numpy"),
        lambda: data_set().to_iterable_dataset(num_shards=3),
        OnlyAStream,
    ],
)
def test_the_same_rows_give_the_same_picks_without_a_python_object_a_row(make, monkeypatch):
    monkeypatch.setattr("streamcore.connectors.python.objects.Converter._items", None)
    result = streamcore.select(make(), 4)
    assert result.ids == streamcore.select(TABLE, 4).ids
    assert result.records == TABLE.take(result.ids).to_pylist()


def test_polars_text_and_a_data_set_that_is_not_its_table():
    frame = polars.DataFrame({"text": ["red green blue"] * 2 + ["one two"] * 2 + ["north"] * 2})
    for data in (frame, frame.lazy(), frame["text"]):
        assert streamcore.select(data, 3).ids == [0, 2, 4]
    assert streamcore.select(data_set().select([9]), 1).records == TABLE.take([9]).to_pylist()
    changed = data_set().with_transform(lambda rows: {"text": [note.upper() for note in rows["note"]]})
    assert streamcore.select(changed, 1).records == [{"text": "NOTE 0"}]


def test_a_path_and_a_saved_data_set(tmp_path):
    pq.write_table(TABLE, path := tmp_path / "t.parquet")
    datasets.DatasetDict(train=data_set(), test=data_set()).save_to_disk(
        tmp_path / "set", num_shards={"train": 3}
    )
    (tmp_path / "set/train/cache-1.arrow").write_bytes(
        next((tmp_path / "set/test").glob("*.arrow")).read_bytes()
    )
    ids = run("select", path, "-k", 4, "--json").result["ids"]
    for data in (path, str(path), [path], tmp_path / "set/train"):
        result = streamcore.select(data, 4)
        assert (result.ids, result.items, result.records) == (ids, 1500, TABLE.take(ids).to_pylist())
    assert "has the splits test, train" in run("select", tmp_path / "set", "-k", 4).error
    (tmp_path / "t.txt").write_text("a\nb c\n", "utf-16")
    assert streamcore.select(tmp_path / "t.txt", 1, encoding="utf-16", certify=True).records == ["b c"]
