"""Folders that are more than their files: Delta Lake tables, other tables with a log, and splits."""

import datetime
import glob
import json
import shlex
import shutil
import struct
import sys

import deltalake
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reading import read, read_in_splits, refusal
from running import run

Z85 = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"


def rows(start, stop):
    return pa.table(
        {
            "x": [float(number) for number in range(start, stop)],
            "about": [{"n": number} for number in range(start, stop)],
            "site": [["01", "a b/c", None][number % 3] for number in range(start, stop)],
            "day": [datetime.date(2024, 2, 29)] * (stop - start),
        }
    )


def all_picks(path, output):
    ran = run("select", path, "-k", "100%", "--column", "x", "-o", output)
    assert ran.status == 0, ran.err
    return pq.read_table(output).sort_by("x")


def as_its_library_reads(table):
    return pa.table(deltalake.DeltaTable(table).scan()).to_pylist()


@pytest.mark.parametrize("settings", [{}, {"delta.columnMapping.mode": "name"}])
@pytest.mark.parametrize("partitions", [None, ["site", "day"]])
def test_only_the_live_rows_of_a_delta_table_are_read(tmp_path, partitions, settings):
    table = tmp_path / "lake" / "a table"
    deltalake.write_deltalake(table, rows(100, 110), partition_by=partitions, configuration=settings)
    deltalake.write_deltalake(table, rows(0, 10), mode="overwrite")
    deltalake.write_deltalake(table, rows(10, 20), mode="append")
    deltalake.DeltaTable(table).delete("x < 4")
    for path in (table, table.parent, table / "**" / "*.parquet"):
        found = all_picks(path, tmp_path / "out.parquet")
        assert found.to_pylist() == rows(4, 20).to_pylist()
    named = run("select", next(table.rglob("part-*.parquet")), "-k", 1, "--all-columns")
    assert "may hold deleted rows" in named.err


def test_a_partition_of_a_table_and_columns_that_were_added_later(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    deltalake.write_deltalake("table", rows(100, 110), partition_by=["site"])
    deltalake.write_deltalake("table", rows(0, 6), mode="overwrite")
    wider = rows(6, 7).append_column("note", pa.array(["new"]))
    deltalake.write_deltalake("table", wider, mode="append", schema_mode="merge")
    found = all_picks("./table/site=01", "out.parquet")
    assert found.select(["x", "note"]).to_pydict() == {"x": [0, 3, 6], "note": [None, None, "new"]}


def inline_deletion_vector(deleted):
    """As the Delta protocol has it: a magic number and a 64-bit roaring bitmap, in Z85."""
    bitmap = struct.pack(f"<IIHHI{len(deleted)}H", 12346, 1, 0, len(deleted) - 1, 16, *deleted)
    data = struct.pack("<IQI", 1681511377, 1, 0) + bitmap
    words = struct.iter_unpack(">I", data + bytes(-len(data) % 4))
    text = "".join(Z85[word // 85**place % 85] for (word,) in words for place in range(4, -1, -1))
    return {"storageType": "i", "pathOrInlineDv": text, "sizeInBytes": len(data), "cardinality": len(deleted)}


def test_rows_that_a_deletion_vector_marks_are_left_out(tmp_path):
    table = tmp_path / "a table"
    deltalake.write_deltalake(
        table,
        rows(0, 40),
        configuration={"delta.enableDeletionVectors": "true"},
        writer_properties=deltalake.WriterProperties(max_row_group_size=7),
    )
    actions = map(json.loads, (table / f"_delta_log/{0:020}.json").read_text().splitlines())
    (added,) = (action["add"] for action in actions if "add" in action)
    deleted = [*range(7), 9, 17, 18, 30]
    later = [
        {"remove": {"path": added["path"], "dataChange": True, "deletionTimestamp": 1}},
        {"add": added | {"deletionVector": inline_deletion_vector(deleted)}},
    ]
    (table / f"_delta_log/{1:020}.json").write_text("\n".join(map(json.dumps, later)))
    expected = sorted(as_its_library_reads(table), key=lambda row: row["x"])
    assert len(expected) == 40 - len(deleted)
    assert all_picks(table, tmp_path / "out.parquet").to_pylist() == expected
    items = list(enumerate([row["x"]] for row in expected))
    assert read(table, column="x", chunk=100) == read_in_splits(table, size=1, column="x") == items


def test_a_delta_table_that_cannot_be_read_says_why(tmp_path, monkeypatch):
    table = tmp_path / "table"
    deltalake.write_deltalake(table, rows(0, 6), partition_by=["site"])
    assert "Unpack it" in refusal(shutil.make_archive(tmp_path / "packed", "zip", table))
    next(table.rglob("*.parquet")).unlink()
    assert "this file of the Delta Lake table is missing" in refusal(table)
    (table / f"_delta_log/{0:020}.json").write_text("{")
    assert "the log of this Delta Lake table cannot be read" in refusal(table)
    monkeypatch.setitem(sys.modules, "deltalake", None)
    assert 'needs the extra "delta"' in refusal(table)


def save(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if name.endswith(".parquet"):
            pq.write_table(rows(0, 3), folder / name)
        else:
            (folder / name).write_text("x\n1\n2\n3\n")
    return folder


@pytest.mark.parametrize(
    ("kind", "mark"), [("Iceberg", "metadata/00001-a.metadata.json"), ("Hudi", ".hoodie/hoodie.properties")]
)
def test_other_tables_are_refused_by_name(tmp_path, kind, mark):
    table = save(tmp_path / "lake/table", mark, "data/day=1/a.parquet")
    for path in (table, table.parent, table / "data", table / "data/day=1", table / "data/*/*.parquet"):
        assert f"this is a table of {kind}" in refusal(path)


@pytest.mark.parametrize(
    ("training", "others"),
    [
        (["data/train-00000-of-00001.parquet"], ["data/test-00000-of-00001.parquet"]),
        ([f"train_sft-0000{i}-of-00002.parquet" for i in (0, 1)], ["unsupervised-00000-of-00001.parquet"]),
        (["train/0.csv", "train/1.csv"], ["validation/0.csv", "test/0.csv"]),
        (["split=train/0.csv", "split=train/1.csv"], ["split=test/0.csv"]),
        (["de/imdb_train.csv", "en/imdb_train.csv"], ["de/imdb_dev.csv", "en/imdb_dev.csv"]),
    ],
)
def test_a_folder_of_several_splits_is_refused_with_a_pattern_that_works(tmp_path, training, others):
    folder = save(tmp_path / "set", *training, *others)
    error = refusal(folder)
    assert "this data set has the splits train" in error
    one, every = (
        shlex.split(part.removesuffix("."))[0]
        for part in error.split("as in ")[1].split(". To read them all as one, pass ")
    )
    assert len(read(one, column="x")) == 3 * len(training)
    assert all("train" in path.removeprefix(str(folder)) for path in glob.glob(one, recursive=True))
    ran = run("select", every, "-k", 1, "--column", "x", "--json")
    assert ran.result["items"] == 3 * len(training + others) and "mixes the splits" in ran.err
    assert "has the splits" in refusal(shutil.make_archive(tmp_path / "packed", "zip", folder))


@pytest.mark.parametrize(
    "names",
    [
        ["env=dev/0.csv", "env=test/0.csv"],
        ["constraints.csv", "latest.csv"],
        ["train_test/a.csv", "train_test/b.csv"],
        ["de-00000-of-00001.csv", "en-00000-of-00001.csv"],
    ],
)
def test_names_that_are_no_splits(tmp_path, names):
    assert len(read(save(tmp_path, *names), column="x")) == 6


@pytest.mark.parametrize(
    ("input", "output", "is_refused"),
    [
        ("data", "data/out.csv", True),
        ("data/", "link/deep/out.parquet", True),
        (".", "out.csv", True),
        ("data/*.csv", "data/out.csv", True),
        ("**/*.csv", "data/deep/out.csv", True),
        ("d*", "data/out.jsonl", True),
        ("texts", "texts/out.txt", True),
        ("data/*.csv", "data/out.jsonl", False),
        ("data/part-*", "data/out.csv", False),
        ("data/part-0.csv", "data/out.csv", False),
        ("data", "data/_out.csv", False),
        ("data", "data/out.notes", False),
        ("data", "data.csv", False),
    ],
)
def test_an_output_may_not_lie_where_the_next_run_would_read_it(
    tmp_path, monkeypatch, input, output, is_refused
):
    monkeypatch.chdir(save(tmp_path, "data/part-0.csv", "data/deep/part-1.csv", "texts/a.txt"))
    (tmp_path / "link").symlink_to("data")
    ran = run("select", input, "-k", 1, "-o", output)
    assert ("the next run would read it as data" in ran.err) == is_refused
    assert (tmp_path / output).exists() != is_refused
