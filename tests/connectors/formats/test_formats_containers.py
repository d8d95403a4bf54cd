"""Arrow, .npz, safetensors and spreadsheets, as their own libraries write and read them."""

import gzip
import json
import shutil
from datetime import datetime

import numpy as np
import openpyxl
import polars
import pyarrow as pa
import pyarrow.csv
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
import safetensors.numpy
from reading import read, read_in_splits, refusal, saved, source
from running import run

MATRIX = np.random.default_rng(0).normal(size=(300, 4)).astype(np.float32)
EXPECTED = list(enumerate(MATRIX.tolist()))
TABLE = pa.table(
    {
        "note": [f"note {i}" for i in range(300)],
        "kind": pa.array(["a", "b", "c"] * 100).dictionary_encode(),
        "v": pa.array(list(MATRIX), pa.list_(pa.float32())),
    }
)


def stream(path, rows=7):
    with pa.ipc.new_stream(path, TABLE.schema) as writer:
        writer.write_table(TABLE, rows)


ARROW = {
    "feather": lambda path: pyarrow.feather.write_feather(TABLE, path, chunksize=64),
    "one batch": lambda path: pyarrow.feather.write_feather(TABLE, path, "uncompressed"),
    "polars": lambda path: polars.from_arrow(TABLE).write_ipc(path, compression="zstd"),
    "stream": stream,
}


def picked(path, out, *options):
    return run("select", path, "-k", 5, "--json", "-o", out, *options).result["ids"]


@pytest.mark.parametrize("writer", ARROW)
def test_arrow_files_and_streams(tmp_path, writer):
    ARROW[writer](path := tmp_path / "data")
    assert read(path, chunk=500) == read_in_splits(path, size=2000) == EXPECTED
    assert read(saved(tmp_path, gzip.compress(path.read_bytes()), "packed")) == EXPECTED
    assert source(path).count == 300
    ids = picked(path, tmp_path / "out.arrow")
    assert pyarrow.feather.read_table(tmp_path / "out.arrow").to_pylist() == TABLE.take(ids).to_pylist()
    assert "damaged or cut short" in refusal(saved(tmp_path, path.read_bytes()[:-100], "cut"))


def test_an_arrow_batch_that_expands_too_far_is_refused_unread(tmp_path):
    pyarrow.feather.write_feather(pa.table({"x": np.zeros(12_345)}), tmp_path / "data", "zstd")
    content = (tmp_path / "data").read_bytes()
    frame = content.index(b"\x28\xb5\x2f\xfd")
    path = saved(tmp_path, content[: frame - 8] + (2**36).to_bytes(8, "little") + content[frame:])
    assert "past the limit of 256 MiB" in refusal(path)


@pytest.mark.parametrize(
    ("name", "save", "load"),
    [
        ("a.npz", lambda arrays, path: np.savez_compressed(path, **arrays), np.load),
        ("a.safetensors", safetensors.numpy.save_file, safetensors.numpy.load_file),
    ],
)
def test_one_array_of_several(tmp_path, name, save, load):
    save({"vectors": MATRIX}, path := tmp_path / name)
    assert read(path, chunk=500) == read(saved(tmp_path, path.read_bytes())) == EXPECTED
    save({"a": np.arange(5), "vectors": MATRIX, "z": np.ones(9, np.int8)}, path)
    assert "several arrays" in refusal(path) and "--column" in refusal(path)
    assert 'Did you mean "vectors"' in refusal(path, column="vector")
    assert read_in_splits(path, size=999, column="Vectors") == EXPECTED
    assert read(path, column=["vectors", 2]) == list(enumerate(MATRIX[:, 1:2].tolist()))
    ids = picked(path, tmp_path / f"out{name}", "--column", "vectors")
    assert np.array_equal(load(tmp_path / f"out{name}")["vectors"], MATRIX[ids])
    assert picked(path, tmp_path / "out.npy", "--column", "vectors") == ids
    assert np.array_equal(np.load(tmp_path / "out.npy"), MATRIX[ids])
    assert refusal(saved(tmp_path, path.read_bytes()[:-200], name), column="vectors").endswith("again.")


def test_an_npz_of_objects_is_never_unpickled(tmp_path):
    np.savez(tmp_path / "a.npz", np.array([{}, {}]))
    assert "Python objects" in refusal(tmp_path / "a.npz")


def test_bfloat16(tmp_path):
    def tensor(rows):
        header = json.dumps(
            {"t": {"dtype": "BF16", "shape": [len(rows), 2], "data_offsets": [0, 4 * len(rows)]}}
        )
        header += " " * (-len(header) % 8)
        return len(header).to_bytes(8, "little") + header.encode() + b"".join(rows)

    rows = [b"\x80\x3f\x00\xc0", b"\x20\x3e\x49\x40"]
    path = saved(tmp_path, tensor(rows))
    assert read(path) == [(0, [1, -2]), (1, [0.15625, 3.140625])]
    ids = picked(path, tmp_path / "out")
    assert (tmp_path / "out").read_bytes() == tensor([rows[i] for i in ids])


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_the_same_rows_give_the_same_ids_in_every_container(tmp_path):
    rows = MATRIX.astype(float).round(3)
    table = pa.table(dict(zip("abcd", rows.T, strict=True)))
    (tmp_path / "shards").mkdir()
    for i in range(12):
        pq.write_table(table.slice(25 * i, 25), tmp_path / f"shards/part-{i}.parquet")
    shutil.make_archive(tmp_path / "t", "zip", tmp_path / "shards")
    pyarrow.feather.write_feather(table, tmp_path / "t.feather", chunksize=64)
    np.savez(tmp_path / "t.npz", rows)
    safetensors.numpy.save_file({"rows": rows}, tmp_path / "t.safetensors")
    workbook(tmp_path / "t.xlsx", rows=[list("abcd"), *rows.tolist()])
    np.savetxt(tmp_path / "t.csv", rows, "%.3f", ",")
    ids = {
        path.name: run("select", path, "-k", 5, "--block-size", 40, "--json").result["ids"]
        for path in tmp_path.iterdir()
    }
    assert len(ids) == 7 and ids == dict.fromkeys(ids, ids["t.csv"])


def test_a_sheet_is_read_as_its_csv_would_be(tmp_path):
    rows = [[], [None, "Wells; spring 2024"], [None, "name", "depth", "flow"]]
    rows += [[None, "two\nlines", 1, 2.5], [], [None, "b, c", "#DIV/0!", 3.5], [None, "d", 4, 6]]
    path = workbook(tmp_path / "a.xlsx", wells=rows)
    assert read(path) == [(0, [1, 2.5]), (1, [2.5, 3.5]), (2, [4, 6])]
    ids = picked(path, tmp_path / "out.xlsx")
    records = [("two\nlines", 1, 2.5), ("b, c", None, 3.5), ("d", 4, 6)]
    written = list(openpyxl.load_workbook(tmp_path / "out.xlsx").active.values)
    assert written == [("name", "depth", "flow"), *(records[i] for i in ids)]


def test_one_sheet_of_several(tmp_path):
    path = workbook(tmp_path / "a.xlsx", first=[["x"], [1.5]], second=[["y"], [2.5]])
    assert refusal(path).endswith('several sheets. Name one with --sheet: "first", "second".')
    assert read(path, sheet="Second") == [(0, [2.5])]
    assert "--sheet is for a spreadsheet" in refusal(saved(tmp_path, "1 2 3\n"), sheet="first")


def test_a_sheet_that_expands_too_far_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "a.xlsx")
    assert "past the limit of 1,024 MiB" in refusal(tmp_path / "a.xlsx")


RECORDS = [
    {"zip": "00501", "count": 3, "share": 0.25, "ok": True, "v": [0.5, 1.5], "note": 'a, "b"\nc é'},
    {"zip": "10001", "count": None, "share": 2.0, "ok": False, "v": [9.5, 1.0], "note": "=1+1"},
]
AS_CSV = "zip,count,share,ok,v,note\n"
AS_CSV += '00501,3,0.25,true,"[0.5, 1.5]","a, ""b""\nc é"\n10001,,2.0,false,"[9.5, 1.0]",=1+1\n'


@pytest.mark.parametrize("given", ["csv", "jsonl", "parquet"])
def test_the_output_is_converted_by_its_ending(tmp_path, given):
    saved(tmp_path, AS_CSV, "in.csv")
    saved(tmp_path, "".join(json.dumps(record) + "\n" for record in RECORDS), "in.jsonl")
    pq.write_table(pa.Table.from_pylist(RECORDS), tmp_path / "in.parquet")
    for name in ("out.csv", "out.jsonl.gz", "out.parquet", "out.xlsx"):
        assert picked(tmp_path / f"in.{given}", tmp_path / name) == [0, 1]
    assert (tmp_path / "out.csv").read_text() == AS_CSV
    assert (
        list(map(json.loads, gzip.decompress((tmp_path / "out.jsonl.gz").read_bytes()).splitlines()))
        == RECORDS
    )
    assert pq.read_table(tmp_path / "out.parquet").equals(pa.Table.from_pylist(RECORDS))
    formula = openpyxl.load_workbook(tmp_path / "out.xlsx").active["F3"]
    assert (formula.value, formula.data_type) == ("=1+1", "s")


def test_values_without_a_like_in_the_other_format_are_kept(tmp_path):
    path = saved(
        tmp_path, '{"v": [0.5, 1], "a": 1, "e": {}}\n{"v": [9.5, 1], "a": "x", "b": [1]}\n', "in.jsonl"
    )
    assert picked(path, tmp_path / "out.parquet") == [0, 1]
    expected = {"v": [[0.5, 1], [9.5, 1]], "a": ["1", "x"], "e": ["{}", None], "b": [None, [1]]}
    assert pq.read_table(tmp_path / "out.parquet").to_pydict() == expected
    odd = {"v": [[0.5, 1]], "at": [datetime(2024, 1, 2)], "raw": [b"\xff"], "x": [float("nan")]}
    pq.write_table(pa.table(odd), tmp_path / "in.parquet")
    picked(tmp_path / "in.parquet", tmp_path / "out.jsonl")
    expected = {"v": [0.5, 1], "at": "2024-01-02T00:00:00", "raw": "/w==", "x": None}
    assert json.loads((tmp_path / "out.jsonl").read_text()) == expected
    picked(saved(tmp_path, "x;y\n1,5;2\n", "in.csv"), tmp_path / "out.jsonl")
    assert (tmp_path / "out.jsonl").read_text() == '{"x": 1.5, "y": 2}\n'
