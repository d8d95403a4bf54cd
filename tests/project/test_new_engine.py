"""The worked example of the page on engines, applied to a copy of the source and run on every runtime."""

import json
import re
import shutil
import subprocess
import sys
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import pytest
from kafka_running import HOUR, NOON, PATIENCE, topic_fixture  # noqa: F401
from running import COMMAND

ROOT = Path(__file__).parents[2]
TEAMS = ["red"] * 5 + ["green"] * 3 + ["blue"] * 2 + ["red"]
ROWS = [{"n": n, "text": f"word{n % 13}", "team": TEAMS[n % 11]} for n in range(440)]
# Small blocks, so that there are many summaries to merge.
FLAGS = [
    "--column",
    "text",
    "--id-column",
    "n",
    "--group-column",
    "team",
    "--per-group",
    1,
    "--block-size",
    30,
]

# One process for all of these, since starting one takes longer than the work.
BOUNDED_RUNS = """
import json, sys
sys.path.append(sys.argv[1])
import apache_beam as beam
import distributed
import streamcore
from running import run
from streamcore.pipelines.beam import Select

def command(name, *more):
    return run(name, "rows.jsonl", *sys.argv[2:], "--json", *more).result

def write(result):
    with open("transform.json", "w") as file:
        json.dump(result.to_dict(), file)

rows = list(map(json.loads, open("rows.jsonl")))
options = dict(column="text", id_column="n", group_column="team", per_group=1, block_size=30)
results = {
    "files": command("select"),
    "two copies in two levels": command("select", "--shuffle", "--multiplicity", 2, "--levels", 2),
    "Beam's command": command("beam", "--multiplicity", 2, "--levels", 2),
    "Python": streamcore.select(rows, **options).to_dict(),
}
selector = streamcore.Selector(**options)
selector.update(rows * 3)
selector = streamcore.Selector.from_bytes(selector.to_bytes())
selector.update(rows)
results["a restored Selector, on four times the rows"] = selector.result().to_dict()

with beam.Pipeline("FnApiRunner") as pipeline:
    pipeline | beam.Create(rows) | Select.Globally(**options) | beam.Map(write)
results["Beam's transform"] = json.load(open("transform.json"))

local = dict(host="127.0.0.1", dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False})
with distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp://", **local) as dask:
    results["Dask"] = command("select", "--scheduler", dask.scheduler_address)
refusal = run("select", "rows.jsonl", *sys.argv[2:], "--save", "state").error
json.dump([results, refusal], open("results.json", "w"))
"""


@pytest.fixture(scope="module")
def patched(tmp_path_factory):
    """A folder from which `import streamcore` finds the copy that has the new engine."""
    folder = tmp_path_factory.mktemp("patched")
    shutil.copytree(ROOT / "streamcore", folder / "streamcore")
    for name in ("connectors", "pipelines"):
        shutil.copytree(ROOT / name, folder / "streamcore" / name)
    page = (ROOT / "docs/internals/engines.md").read_text()
    edits = re.findall(
        r"```python\n# (?:new file:|in) (\S+\.py)(?:, before: ([^\n]*))?\n(.*?)```", page, re.S
    )
    assert {name for name, _, _ in edits} == {"streamcore/engines/counts.py", "streamcore/engines/choose.py"}
    for name, before, text in edits:
        if before:
            source = (folder / name).read_text()
            assert source.count(before) == 1
            text = source.replace(before, text + before)
        (folder / name).write_text(text)
    return folder


def counts_in(result):
    return {ROWS[n]["team"]: count for n, count in zip(result["ids"], result["gains"], strict=True)}


def true_counts(rows):
    return Counter(row["team"] for row in rows)


def test_a_new_engine_runs_on_files_python_data_beam_and_dask(patched):
    (patched / "rows.jsonl").write_text("\n".join(map(json.dumps, ROWS)))
    command = [sys.executable, "-c", BOUNDED_RUNS, ROOT / "tests/support", *map(str, FLAGS)]
    subprocess.run(command, cwd=patched, check=True, timeout=PATIENCE)
    results, refusal = json.loads((patched / "results.json").read_text())
    assert counts_in(results.pop("a restored Selector, on four times the rows")) == true_counts(ROWS * 4)
    assert len(results) == 6
    assert {name: counts_in(result) for name, result in results.items()} == dict.fromkeys(
        results, true_counts(ROWS)
    )
    assert "cannot be saved" in refusal and not (patched / "state").exists()


def test_a_new_engine_runs_on_a_topic_and_on_its_windows(patched, topic):
    half = len(ROWS) // 2
    topic.create(2)
    topic.send([row | {"at": NOON + HOUR * (row["n"] // half)} for row in ROWS], partitions=2)
    topic.run("close")
    jobs = {"whole": [], "hourly": ["--window", "1h", "--time-field", "at"]}
    with ExitStack() as processes:

        def start(command, job, *flags):
            place = ["--broker", topic.address, "--topic", topic.name, "--job", job]
            arguments = [*COMMAND, "kafka", command, *place, *map(str, flags)]
            process = processes.enter_context(
                subprocess.Popen(arguments, cwd=patched, stdout=subprocess.PIPE)
            )
            processes.callback(process.kill)
            return process

        for job, windowing in jobs.items():
            start("work", job, *FLAGS, *windowing)
        collectors = [start("collect", job, "--json") for job in jobs]
        whole, hourly = (each.communicate(timeout=PATIENCE)[0].splitlines() for each in collectors)
    assert [counts_in(json.loads(line)) for line in whole] == [true_counts(ROWS)]
    assert [counts_in(json.loads(line)) for line in hourly] == [
        true_counts(ROWS[:half]),
        true_counts(ROWS[half:]),
    ]
