"""Files of vectors: matched by id, brought up to date, and finished after a kill."""

import json
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from running import COMMAND, run

import streamcore
from streamcore.connectors.encoders.static.fast import FastEncoder
from streamcore.connectors.output.vector_journal import journal_path

FIXTURES = Path(__file__).parents[2] / "fixtures"
WORDS = ["rain", "soup", "card", "train", "river", "music", "bread", "glass", "horse", "paper"]
ROWS = [{"key": f"k{i}", "text": f"the {WORDS[i % 10]} and the {WORDS[i // 10]}"} for i in range(100)]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("rows.jsonl", ROWS)


@pytest.fixture
def seen(monkeypatch):
    """The texts that reach the model."""
    texts = []
    encode = FastEncoder.encode

    def watched(self, batch, threads):
        texts.extend(text.decode() for text in batch.to_bytes() if text)
        return encode(self, batch, threads)

    monkeypatch.setattr(FastEncoder, "encode", watched)
    return texts


def write(path, rows):
    Path(path).write_text("".join(json.dumps(row) + "\n" for row in rows))


def embed(*flags, output="v.parquet"):
    ran = run("embed", "rows.jsonl", "--model", "fast", "--column", "text", "-o", output, *flags)
    assert ran.status == 0, ran.err
    return ran.err


def stored(path="v.parquet"):
    return np.stack(pq.read_table(path)["embedding"].to_numpy(zero_copy_only=False))


def vectors_of(rows):
    return streamcore.embed([row["text"] for row in rows], model="fast")


def picks(*flags):
    result = run("select", "rows.jsonl", "-k", 7, "--json", *flags).result
    return result["ids"], result["loss"]


def test_python_embeds_lists_frames_and_files_alike():
    embed(output="v.npy")
    for data in (ROWS, iter(ROWS), pd.DataFrame(ROWS), "rows.jsonl"):
        assert (streamcore.embed(data, model="fast", column="text") == np.load("v.npy")).all()
    assert streamcore.embed([], model="fast").shape == (0, 256)
    with pytest.warns(UserWarning, match="skipped 2"):
        holes = streamcore.embed([None, "rain", "soup", "card", None], model="fast", on_error="skip")
    assert np.isnan(holes).all(axis=1).tolist() == [True, False, False, False, True]
    with pytest.raises(streamcore.InputError, match="budget"):
        streamcore.embed(["rain"], model="fast", budget=3)


@pytest.mark.parametrize("ids", [list(range(5, 105)), [f"{i:03}" for i in range(100)], [*range(99), "last"]])
def test_the_file_holds_the_ids_and_the_models_version(ids):
    write("rows.jsonl", [row | {"key": id} for row, id in zip(ROWS, ids, strict=True)])
    embed("--id-column", "key")
    table = pq.read_table("v.parquet")
    assert table["key"].to_pylist() == (list(map(str, ids)) if "last" in ids else ids)
    assert table.schema.metadata[b"model"].startswith(b"fast@")
    assert picks("--vectors", "v.parquet", "--id-column", "key") == picks(
        "--model", "fast", "--id-column", "key"
    )
    assert sorted(os.listdir()) == ["rows.jsonl", "v.parquet"]


@pytest.mark.parametrize("named", [(), ("--id-column", "key")])
def test_a_reordered_part_of_the_input_is_matched_by_id(named):
    embed("--id-column", "key")
    write("rows.jsonl", ROWS[:20:-1])
    expected = picks("--model", "fast", "--column", "text", *named)
    assert picks("--vectors", "v.parquet", *named) == expected
    result = streamcore.select(ROWS[:20:-1], 7, vectors="v.parquet", id_column="key" if named else None)
    assert result.ids == expected[0]


def test_a_record_without_a_vector_is_named():
    embed("--id-column", "key")
    write("rows.jsonl", [*ROWS, {"key": "new", "text": "a new one"}])
    command = ("select", "rows.jsonl", "-k", 3, "--vectors", "v.parquet")
    assert 'line 101: v.parquet has no vector for the id "new"' in run(*command).error
    assert run(*command, "--on-error", "skip", "--json").result["skipped"] == 1
    write("rows.jsonl", [{"text": row["text"]} for row in ROWS])
    assert "are matched by id" in run(*command).error


def test_another_programs_file_is_matched_by_the_id_column_if_it_has_it():
    frame = pd.DataFrame({"key": [row["key"] for row in ROWS], "vector": list(vectors_of(ROWS))})
    frame[::-1].to_parquet("theirs.parquet", index=False)
    named = ("--id-column", "key")
    assert picks("--vectors", "theirs.parquet", *named) == picks("--model", "fast", *named)


def test_ids_that_repeat_are_paired_in_order_and_checked():
    rows = [row | {"key": i // 2} for i, row in enumerate(ROWS)]
    write("rows.jsonl", rows)
    embed("--id-column", "key")
    assert picks("--vectors", "v.parquet") == picks("--model", "fast")
    write("rows.jsonl", rows[::-1])
    assert "same order" in run("select", "rows.jsonl", "-k", 3, "--vectors", "v.parquet").error


@pytest.mark.parametrize("named", [(), ("--id-column", "key")])
def test_a_second_run_embeds_only_what_is_new_or_changed(named, seen):
    embed(*named)
    rows = [{"key": "new", "text": "a new one"}, *ROWS[:50:-1], ROWS[0] | {"text": "a changed one"}]
    write("rows.jsonl", rows)
    seen.clear()
    assert "embedded 2 texts, and reused the vectors of 49" in embed(*named)
    assert seen == ["a new one", "a changed one"]
    assert (stored() == vectors_of(rows)).all()


def test_the_vectors_of_another_model_and_a_damaged_file_are_not_reused(seen):
    embed()
    assert "were made with fast@" in embed("--prompt", "about: ")
    assert (stored() == streamcore.embed([f"about: {row['text']}" for row in ROWS], model="fast")).all()
    Path("v.parquet").write_bytes(Path("v.parquet").read_bytes()[:-20])
    embed()
    assert (stored() == vectors_of(ROWS)).all()


@pytest.mark.parametrize("output", ["v.npy", "v.parquet"])
def test_a_killed_run_is_resumed_and_cleaned_up(output, seen):
    rows = [{"text": f"number {i} " + "rain " * 20} for i in range(3000)]
    write("rows.jsonl", rows)
    command = [*COMMAND, "embed", "-", "--model", "fast", "-o", output, "-q"]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as process:
        process.stdin.write("".join(json.dumps(row) + "\n" for row in rows[:2000]).encode())
        process.stdin.flush()
        journal = Path(journal_path(output))
        while not journal.exists() or journal.stat().st_size < 2000 * 1032:
            assert process.poll() is None
            time.sleep(0.02)
        assert "another run is writing" in run("embed", "rows.jsonl", "--model", "fast", "-o", output).error
        process.send_signal(signal.SIGKILL)
    # The last row is cut short and the one before it was never written, as after a power cut.
    data = journal.read_bytes()
    journal.write_bytes(data[: -1032 - 1024] + bytes(1024) + data[-1032:-10])
    Path(str(journal).replace(".partial", ".0123abcd.tmp")).touch()
    seen.clear()
    assert "resumed" in embed(output=output)
    assert seen == [row["text"] for row in rows[1998:]]
    assert ((np.load(output) if output == "v.npy" else stored()) == vectors_of(rows)).all()
    assert sorted(os.listdir()) == ["rows.jsonl", output]


@pytest.mark.parametrize("output", ["v.npy", "v.parquet"])
@pytest.mark.parametrize("hole", [0, 50, 100])
def test_a_skipped_record_keeps_its_row(output, hole):
    write("rows.jsonl", [*ROWS[:hole], {"text": None}, *ROWS[hole:]])
    embed("--on-error", "skip", output=output)
    found = np.load(output) if output == "v.npy" else stored()
    assert np.isnan(found[hole]).all() and (np.delete(found, hole, axis=0) == vectors_of(ROWS)).all()


def test_a_run_that_fails_at_once_leaves_nothing():
    write("rows.jsonl", [*ROWS, {"text": None}])
    assert "line 101" in run("embed", "rows.jsonl", "--model", "fast", "-o", "v.parquet").error
    assert os.listdir() == ["rows.jsonl"]


@pytest.mark.parametrize("fixture", ["vectors-1.parquet", "embed-journal-1"])
def test_stored_files_of_version_1_are_reused(fixture, seen):
    shutil.copy(FIXTURES / fixture, "v.parquet" if "parquet" in fixture else journal_path("v.parquet"))
    write("rows.jsonl", ROWS[:3])
    embed("--id-column", "key")
    assert seen == [ROWS[2]["text"]]
    assert stored() == pytest.approx(vectors_of(ROWS[:3]), abs=1e-6)
