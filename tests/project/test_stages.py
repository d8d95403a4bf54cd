"""The encoder and the filter of the page on stages, added to a copy of the source and run everywhere."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from kafka_running import Topic, server
from running import run

ROOT = Path(__file__).parents[2]
# Three kinds of texts with no letter in common. The short ones are far from all, and would be picked.
TEXTS = [
    text
    for i in range(10)
    for text in ("abab" * 3 + "a" * i, "z", "cdcd" * 3 + "c" * i, "efef" * 3 + "e" * i)
]
ROWS = [{"id": i, "text": text} for i, text in enumerate(TEXTS)]
RUNTIMES = ["lines", "table", "python", "selector", "dask", "beam", "transform"]
RUNTIMES += ["kafka producer", "kafka worker", "kafka messages"]
COLUMNS = "--column", "text", "--id-column", "id"
MODEL = "--model", "letters"


def on_one_machine():
    import streamcore

    selector = streamcore.Selector(3, model="letters")
    selector.update(TEXTS[:7])
    selector.update(TEXTS[7:])
    results = {"python": streamcore.select(TEXTS, "10%", model="letters"), "selector": selector.result()}
    found = {name: result.to_dict() | {"said": " ".join(result.notices)} for name, result in results.items()}
    return found | {
        "lines": command("select", "texts.txt"),
        "table": command("select", "rows.jsonl", *COLUMNS),
    }


def command(*arguments):
    ran = run(*arguments, *MODEL, "-k", "10%", "--json")
    return ran.result | {"said": ran.err}


def on_clusters():
    import apache_beam as beam
    import dask_cluster

    from streamcore.pipelines.beam import Select

    with beam.Pipeline("FnApiRunner") as pipeline:
        select = Select.Globally(3, model="letters", column="text", id_column="id")
        results = pipeline | beam.Create(ROWS) | select
        _ = results | beam.Map(lambda result: Path("result").write_text(json.dumps(result.to_dict())))
    with dask_cluster.running(workers=1) as cluster:
        on_dask = command("select", "texts.txt", "--scheduler", cluster.scheduler_address)
    transform = json.loads(Path("result").read_text())
    return {"dask": on_dask, "beam": command("beam", "texts.txt"), "transform": transform}


def on_kafka(address):
    found = {}
    for name in ("producer", "worker", "messages"):
        with Topic(Path.cwd(), address) as topic:
            topic.name = f"stages-{name}"
            if name == "messages":
                topic.create(1)
                topic.send(ROWS)
                topic.run("close")
            else:
                topic.run(
                    "produce",
                    "rows.jsonl",
                    "--partitions",
                    1,
                    *COLUMNS,
                    *(MODEL if name == "producer" else ()),
                )
            topic.start("work", "-k", 3, *COLUMNS, *(() if name == "producer" else MODEL))
            found[f"kafka {name}"] = topic.collect().result
    return found


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """This file runs as a program beside the changed copy, once for all the runtimes."""
    folder = tmp_path_factory.mktemp("stages")
    package = folder / "streamcore"
    shutil.copytree(ROOT / "streamcore", package)
    for name in ("connectors", "pipelines"):
        shutil.copytree(ROOT / name, package / name)
    page = (ROOT / "docs/internals/stages.md").read_text()
    edits = re.findall(
        r"```python\n# (?:new file:|in) (\S+\.py)(?:, before: ([^\n]*))?\n(.*?)```", page, re.S
    )
    assert [bool(before) for _, before, _ in edits] == [False, True, False, True]
    for name, before, text in edits:
        if before:
            assert text.count("\n") == 1
            text = (package / name).read_text().replace(f"    {before}", f"    {text}    {before}", 1)
        (package / name).write_text(text)
    (folder / "texts.txt").write_text("\n".join(TEXTS))
    (folder / "rows.jsonl").write_text("\n".join(map(json.dumps, ROWS)))
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(ROOT / "tests/support")])}
    subprocess.run(
        [sys.executable, __file__, server().address], cwd=folder, env=environment, check=True, timeout=400
    )
    return json.loads((folder / "results.json").read_text())


def test_an_encoder_and_a_filter_take_a_file_and_a_line_each_and_run_everywhere(results):
    vectors = np.array([[text.count(letter) for letter in "abcdef"] for text in TEXTS if text != "z"], float)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    kept = [i for i, text in enumerate(TEXTS) if text != "z"]
    assert sorted(results) == sorted(RUNTIMES)
    for runtime, result in results.items():
        # A tenth of all the records would be four picks.
        assert sorted(TEXTS[i][0] for i in result["ids"]) == ["a", "c", "e"], runtime
        assert (result["items"], result["model"], result.get("skipped")) == (30, "letters@1", None), runtime
        picks = vectors[[kept.index(i) for i in result["ids"]]]
        loss = ((vectors[:, None] - picks) ** 2).sum(axis=2).min(axis=1).mean()
        assert result["loss"] == pytest.approx(loss, rel=1e-2), runtime
        if "said" in result:
            assert "dropped 10 of the records: 10 short." in result["said"], runtime


if __name__ == "__main__":
    Path("results.json").write_text(json.dumps(on_one_machine() | on_clusters() | on_kafka(sys.argv[1])))
