"""Vectors, assignments, certificates, embedding and archives on clusters, over inputs of many splits.

One machine's answer is the standard. Beam takes most cases, since its runner here starts no processes.
"""

import json
import zipfile
from pathlib import Path

import dask_cluster
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from kafka_running import lines, random_sets
from running import run

COUNT = 3000
VECTORS = np.random.default_rng(0).normal(size=(COUNT, 16)).astype(np.float32)
RECORDS = [
    json.dumps({"id": f"r{i}", "text": f"note {i} on {i * i} " + "and so on " * 4}) for i in range(COUNT)
]
SMALL = "--memory", "2MB"


@pytest.fixture(scope="module")
def scheduler():
    with dask_cluster.running() as cluster:
        yield cluster.scheduler_address


@pytest.fixture(autouse=True)
def among_the_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("notes.jsonl").write_text("\n".join(RECORDS) + "\n")
    np.save("vectors.npy", VECTORS)


def save_with_ids(rows):
    table = {"id": [f"r{i}" for i in rows], "embedding": VECTORS[rows].tolist()}
    pq.write_table(pa.table(table), "vectors.parquet", row_group_size=700)


def assert_same(there, here):
    assert there["ids"] == here["ids"] and there["items"] == here["items"]
    for name in ("value", "loss", "loss_bound", "upper_bound", "radius", "weights", "skipped"):
        assert there.get(name) == (here.get(name) and pytest.approx(here[name], rel=1e-4)), name


def on_beam_and_here(*command):
    there = run("beam", *command, "--json").result
    assert_same(there, run("select", *command, "--json", "--shuffle").result)
    return there


def test_dask_pairs_vectors_assigns_and_certifies(scheduler):
    command = "select", "notes.jsonl", "--vectors", "vectors.npy", "-k", 20, "--certify", "--json"
    there = run(*command, "--assign", "there.csv", "--scheduler", scheduler).result
    assert_same(there, run(*command, "--assign", "here.csv").result)
    ids, picks, distances = np.loadtxt("there.csv", delimiter=",", skiprows=1).T
    every = ((VECTORS[:, None] - VECTORS[there["ids"]]) ** 2).sum(axis=2)
    assert ids.tolist() == list(range(COUNT))
    assert Path("there.csv").read_text() == Path("here.csv").read_text()
    # The search rounds to 16 bits, so of two picks that are almost equally near it may take either.
    assert ((VECTORS - VECTORS[picks.astype(int)]) ** 2).sum(axis=1) == pytest.approx(distances, abs=1e-3)
    assert distances == pytest.approx(every.min(axis=1), rel=0.01, abs=1e-3)
    assert 0 < there["loss_bound"] <= there["loss"] == pytest.approx(distances.mean())


def test_a_bad_vector_is_skipped_with_its_record_and_too_few_are_refused():
    np.save("vectors.npy", np.where(np.arange(COUNT)[:, None] == 2500, np.inf, VECTORS))
    command = "notes.jsonl", "--vectors", "vectors.npy", "-k", 5, *SMALL
    assert "vectors.npy, row 2501" in run("beam", *command).error
    assert on_beam_and_here(*command, "--on-error", "skip")["skipped"] == 1
    np.save("vectors.npy", VECTORS[1:])
    assert "2,999 vectors, but 3,000 records" in run("beam", *command).error


@pytest.mark.parametrize("step", [1, -1])
def test_vectors_with_ids_are_found_in_any_order(step):
    save_with_ids(np.arange(COUNT)[::step])
    on_beam_and_here("notes.jsonl", "--vectors", "vectors.parquet", "--id-column", "id", "-k", 5, *SMALL)


@pytest.mark.parametrize(
    "command",
    [
        "sets.txt -k 10",
        "vectors.npy -k 10 --objective spread --block-size 500",
        "vectors.npy -k 2 --memory 2MB --block-size 500",
    ],
)
def test_workers_find_the_certificate_of_one_machine(command):
    Path("sets.txt").write_text(lines(random_sets(8000)))
    result = on_beam_and_here(*command.split(), "--certify")
    assert result.get("upper_bound") or result["estimated"] is False


def test_embed_writes_the_file_of_one_machine(scheduler):
    Path("notes.jsonl").write_text("\n".join([*RECORDS[:2000], "{broken", *RECORDS[2000:]]) + "\n")
    options = "notes.jsonl", "--model", "fast", "--column", "text", "--id-column", "id", "--on-error", "skip"
    for name in ("here.npy", "here.parquet"):
        said = run("embed", *options, "-o", name).err
    there = run("embed", *options, "-o", "there.parquet", "--scheduler", scheduler).err
    assert there.replace(f"{Path.cwd()}/", "") == said.replace("here.", "there.")
    assert pq.read_table("there.parquet").equals(pq.read_table("here.parquet"), check_metadata=True)
    assert run("beam", *options, "-o", "there.npy").status == 0
    assert Path("there.npy").read_bytes() == Path("here.npy").read_bytes()


def test_the_files_of_an_archive_keep_their_order_and_their_folders_columns():
    with zipfile.ZipFile("notes.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("README.md", "These are notes.")
        for part in (10, 2, 1):
            archive.writestr(f"part={part}/notes.jsonl", "\n".join(RECORDS[100 * part :][:100]))
    command = "notes.zip", "-k", 5, "--column", "text", "--group-column", "part", "--per-group", 1
    assert len(on_beam_and_here(*command)["ids"]) == 3
