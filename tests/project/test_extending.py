"""The worked examples of docs/internals/extending.md, each applied to a copy of the source."""

import re
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import msgpack
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from kafka_running import topic_fixture  # noqa: F401
from running import COMMAND, run, spawn

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/internals/extending.md").read_text()
ARRAY, RAGGED, BATCH = 1, 3, 5  # The extension types of docs/internals/stored-formats.md.
ROWS = [{"text": f"w{i} w{i % 7}", "age": i + 0.5, "note": f"é{i}" if i % 2 else None} for i in range(40)]
ROLE_FLAGS = ["--age-column", "age", "--note-column", "note"]


def apply_example(heading, folder):
    """It gives the edited files. Python imports the copy when it starts in that folder."""
    package = folder / "streamcore"
    shutil.copytree(ROOT / "streamcore", package)
    for name in ("connectors", "pipelines"):
        shutil.copytree(ROOT / name, package / name)
    section = PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    edits = re.findall(
        r"```python\n# (?:new file:|in) (\S+\.py)(?:, before: ([^\n]*))?\n(.*?)```", section, re.S
    )
    for name, before, text in edits:
        path = package / name.removeprefix("streamcore/")
        if before:
            assert text.count("\n") == 1
            text = path.read_text().replace(f"    {before}", f"    {text}    {before}", 1)
        path.write_text(text)
    return [name for name, _, _ in edits]


def test_an_objective_a_format_and_an_option_take_a_file_or_a_row_each(tmp_path):
    assert len(apply_example("Adding an objective, a format and an option", tmp_path)) == 5
    (tmp_path / "reads.dna").write_text("AAAAAA\nACGTAC\n")
    command = "select reads.dna -k 1 --objective motifs --run-length"
    assert command in PAGE
    result = spawn(*command.split(), 2, "--json", "--save", "state", cwd=tmp_path).result
    assert (result["ids"], result["value"]) == ([1], 2 * len({"AC", "CG", "GT", "TA"}))
    assert b"run_length" in (tmp_path / "state").read_bytes()
    assert "--run-length must be a whole number" in spawn(*command.split(), 0, cwd=tmp_path).error


@pytest.fixture(scope="module")
def with_roles(tmp_path_factory):
    """A folder with the source that has two more roles, and with the rows in three formats."""
    folder = tmp_path_factory.mktemp("roles")
    assert apply_example("Adding a role", folder) == ["streamcore/roles.py"] * 2
    lines = (f"{row['text']},{row['age']},{row['note'] or ''}\n" for row in ROWS)
    (folder / "rows.csv").write_text("text,age,note\n" + "".join(lines), "utf-8")
    pq.write_table(pa.Table.from_pylist(ROWS), folder / "rows.parquet")
    np.save(folder / "rows.npy", [[i, i * i, i + 0.5, i if i % 2 else np.nan] for i in range(40)])
    return folder


def run_in(folder, *commands):
    """Several commands in one process, since starting it takes most of the time."""
    lists = [list(map(str, command)) for command in commands]
    code = f"from streamcore.pipelines import cli\nfor command in {lists}: assert cli.run(command) == 0"
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, timeout=300)
    assert done.returncode == 0, done.stderr.decode()


def stored_batches(value):
    """Every batch within some stored bytes, as a map. It uses msgpack alone."""
    if isinstance(value, msgpack.ExtType) and value.code == BATCH:
        yield msgpack.unpackb(value.data)
    elif isinstance(value, msgpack.ExtType):
        yield from stored_batches(value.data)
    elif isinstance(value, bytes):
        with suppress(ValueError, TypeError):
            yield from stored_batches(msgpack.unpackb(value, strict_map_key=False))
    elif isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from stored_batches(inner)


def stored_array(stored):
    assert stored.code == ARRAY
    dtype, _, raw = msgpack.unpackb(stored.data)
    return np.frombuffer(raw, dtype)


def stored_roles(stored):
    """The age and the note of each stored item, by its record number."""
    found = {}
    for batch in stored_batches(stored):
        if "age" in batch:
            assert batch["note"].code == RAGGED
            _, offsets, text, _ = msgpack.unpackb(batch["note"].data)
            pieces = np.split(stored_array(text), stored_array(offsets)[1:])
            for key, age, note in zip(stored_array(batch["keys"]), stored_array(batch["age"]), pieces):  # noqa: B905
                found[int(key)] = age, note.tobytes().decode()
    return found


def assert_rows_kept_their_roles(stored, prefix="é"):
    found = stored_roles(stored)
    assert {key % 2 for key in found} == {0, 1}
    assert found == {key: (key + 0.5, f"{prefix}{key}" if key % 2 else "") for key in found}


def test_a_new_role_survives_csv_parquet_arrays_and_saved_states(with_roles):
    select = ["select", "-k", 12, "--shuffle", "--block-size", 20]
    run_in(
        with_roles,
        [*select, "rows.csv", *ROLE_FLAGS, "--save", "csv.state"],
        [*select, "rows.parquet", *ROLE_FLAGS, "--save", "parquet.state"],
        [*select, "rows.npy", "--age-column", 3, "--note-column", 4, "--save", "npy.state"],
        ["merge", "parquet.state", "--save", "merged.state"],
        [*select, "rows.csv", "--column", "text", "--save", "without.state"],
    )
    for name in ("csv", "parquet", "merged"):
        assert_rows_kept_their_roles((with_roles / f"{name}.state").read_bytes())
    assert_rows_kept_their_roles((with_roles / "npy.state").read_bytes(), prefix="")

    # A run that does not use the new roles stores the same bytes as the source that lacks them.
    unpatched = with_roles / "unpatched.state"
    assert run(*select, with_roles / "rows.csv", "--column", "text", "--save", unpatched).status == 0
    assert (with_roles / "without.state").read_bytes() == unpatched.read_bytes()


def test_a_new_role_survives_kafka(with_roles, topic):
    where = ["--broker", topic.address, "--topic", topic.name]
    work = [*COMMAND, "kafka", "work", "-k", "12", *ROLE_FLAGS, *where]
    with subprocess.Popen(work, cwd=with_roles) as worker:
        try:
            run_in(
                with_roles,
                ["kafka", "produce", "rows.csv", "--partitions", 1, *ROLE_FLAGS, *where],
                ["kafka", "collect", "--save", "kafka.state", *where],
            )
        finally:
            worker.kill()
    assert_rows_kept_their_roles((with_roles / "kafka.state").read_bytes())
