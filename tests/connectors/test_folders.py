"""Folders, patterns, partitions and archives of shards."""

import gzip
import io
import json
import os
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet as pq
import pytest
from reading import notices, read, refusal, saved, source
from running import run

ROWS = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 3)).round(3), columns=list("xyz"))
EXPECTED = list(enumerate(ROWS.to_numpy().tolist()))


def as_npy(rows):
    np.save(file := io.BytesIO(), rows.to_numpy().copy("C"))
    return file.getvalue()


def as_feather(rows):
    rows.reset_index(drop=True).to_feather(file := io.BytesIO())
    return file.getvalue()


WRITERS = {
    "csv": lambda rows: rows.to_csv(index=False).rstrip().encode(),
    "csv.gz": lambda rows: gzip.compress(rows.to_csv(index=False).encode()),
    "jsonl": lambda rows: rows.to_json(orient="records", lines=True).encode(),
    "parquet": lambda rows: rows.to_parquet(index=False),
    "feather": as_feather,
    "npy": as_npy,
}


def shards(kind, rows=ROWS):
    return {f"part-{i}.{kind}": WRITERS[kind](rows[10 * i : 10 * i + 10]) for i in range(12)}


def folder_of(path, files):
    for name, content in files.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        saved(path, content, name)
    return path


def zip_of(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("kind", WRITERS)
def test_shards_are_read_in_natural_order_without_what_is_not_data(tmp_path, kind):
    clutter = ["_SUCCESS", ".part-1.crc", "README.md", "dataset_info.json", "_temporary/part-0.csv", "a.txt"]
    files = shards(kind) | dict.fromkeys(clutter, "1 2\n")
    folder = folder_of(tmp_path / "data", files)
    for path in (folder, folder / "part-*", tmp_path / "**" / f"*.{kind}", zip_of(tmp_path / "a.zip", files)):
        assert read(path, workers=2) == EXPECTED
    assert "left out a.txt" in notices(source(folder))[0]


@pytest.mark.parametrize("kind", ["csv", "jsonl", "parquet", "feather"])
def test_shards_may_be_empty_or_order_their_columns_differently(tmp_path, kind):
    files = shards(kind) | {f"part-5.{kind}": WRITERS[kind](ROWS[50:60][list("zxy")])}
    files |= dict.fromkeys([f"a.{kind}", f"part-3b.{kind}"], WRITERS[kind](ROWS[:0]))
    folder = folder_of(tmp_path / "data", files)
    assert read(folder) == EXPECTED
    ids = run("select", folder, "-k", 120, "--json", "-o", tmp_path / "out.csv").result["ids"]
    assert pd.read_csv(tmp_path / "out.csv").to_dict("list") == ROWS.iloc[ids].to_dict("list")


def test_a_fault_in_a_small_shard_names_it_and_a_run_resumes_after_a_bundle(tmp_path):
    folder = folder_of(tmp_path / "data", shards("csv"))
    reader = source(folder, chunk=800)
    batches = reader.batches()
    taken = sum(len(next(batches)) for _ in range(3))
    assert 20 < taken < 120
    assert next(source(folder).batches(reader.position)).keys[0] == taken
    saved(folder, "x,y,z\n1,2,3\n1,2\n", "part-7.csv")
    assert refusal(folder).startswith(f"{folder}/part-7.csv, line 3: ")
    assert [key for key, _ in read(folder, on_error="skip")] == [*range(71), *range(72, 112)]


def test_a_shard_with_its_own_decimal_mark_is_not_read_as_the_first_was(tmp_path):
    folder = folder_of(tmp_path, {"1.csv": "x;y\n1.5;2.5\n", "2.csv": "x;y\n1,250;0,5\n"})
    assert read(folder) == [(0, [1.5, 2.5]), (1, [1.25, 0.5])]


@pytest.mark.parametrize("kind", ["csv", "jsonl", "parquet"])
def test_hive_partitions_are_columns(tmp_path, kind):
    names = [f"year={2020 + i // 6}/site={['a%2Cb', 'c'][i // 3 % 2]}/part-{i}.{kind}" for i in range(12)]
    folder = folder_of(tmp_path / "data", dict(zip(names, shards(kind).values(), strict=True)))
    whole = ROWS.assign(year=np.repeat([2020, 2021], 60), site=np.repeat(["a,b", "c"] * 2, 30))
    assert read(folder) == list(enumerate(whole.drop(columns="site").to_numpy().tolist()))
    quota = ["--group-column", "site", "--per-group", 2, "--json", "-o", tmp_path / "out.parquet"]
    ids = run("select", folder, *quota).result["ids"]
    assert sorted(whole.site[ids]) == ["a,b", "a,b", "c", "c"]
    assert pq.read_table(tmp_path / "out.parquet").to_pylist() == whole.iloc[ids].to_dict("records")


def test_partitions_as_pyarrow_writes_them(tmp_path):
    table = pa.table({"v": [[0.5, 1], [1.5, 2], [2.5, 9]], "lang": ["de", "é/n", None]})
    pyarrow.dataset.write_dataset(
        table, tmp_path / "data", format="parquet", partitioning=["lang"], partitioning_flavor="hive"
    )
    assert run("select", tmp_path / "data", "-k", 3, "-o", tmp_path / "out.jsonl").status == 0
    picks = map(json.loads, (tmp_path / "out.jsonl").read_text().splitlines())
    assert sorted(picks, key=lambda row: row["v"]) == table.to_pylist()


def test_a_folder_is_guarded_as_its_files_are(tmp_path):
    folder = folder_of(tmp_path / "data", shards("csv"))
    os.symlink(folder, folder / "again")
    assert read(folder) == EXPECTED
    assert "would replace" in run("select", folder, "-k", 1, "-o", folder / "part-3.csv").error
    assert "no file matches" in refusal(folder / "*.jsonl")
    assert "no data files" in refusal(folder_of(tmp_path / "notes", {"README.md": "words"}))


def test_an_archive_that_is_damaged_or_expands_too_far_is_refused(tmp_path):
    content = bytearray(zip_of(tmp_path / "a.zip", {"a.csv": WRITERS["csv"](ROWS)}).read_bytes())
    assert "damaged or cut short" in refusal(saved(tmp_path, bytes(content[:-30]), "cut.zip"))
    content[300] ^= 0xFF
    assert "flipped.zip/a.csv" in refusal(saved(tmp_path, bytes(content), "flipped.zip"))
    size = content.rindex(b"PK\1\2") + 24
    content[size : size + 4] = (2**31).to_bytes(4, "little")
    assert "past the limit of 256 MiB" in refusal(saved(tmp_path, bytes(content), "huge.zip"))
