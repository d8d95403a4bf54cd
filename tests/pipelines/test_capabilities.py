"""Every cell of the table of feature by runtime: it matches the local result, or gives the table's refusal.

The records are so few and so distinct that each job has one right answer, however it is cut into blocks.
"""

import json
import os
import zipfile
from pathlib import Path
from typing import NamedTuple

import apache_beam as beam
import dask_cluster
import numpy as np
import pytest
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from kafka_running import Topic
from running import run

import streamcore
from streamcore.errors import spell_options
from streamcore.pipelines.beam import Select
from streamcore.pipelines.capabilities import (
    BEAM,
    DASK,
    FEATURES,
    KAFKA,
    LOCAL,
    RUNTIMES,
    SELECTOR,
    TRANSFORM,
)
from streamcore.pipelines.cli.flags import FLAGS, as_flag, spellings
from streamcore.pipelines.faust import create_app

TOPICS = ["pay by card", "heavy rain", "tomato soup", "a slow train", "the violin", "two kittens"]
# Record i holds i + 1 words of its own, so the last records are the best by their words.
ROWS = [
    {
        "name": f"r{i}",
        "words": " ".join(f"w{i}x{word}" for word in range(i + 1)),
        "reversed": " ".join(f"v{i}x{word}" for word in range(6 - i)),
        "topic": topic,
        "x": 2.0**i,
        "cost": 1 + 9 * (i == 5),
        "group": "ab"[i > 3],
        "score": 100 * (i == 0),
        "debt": -100 * (i > 1),
        "weight": 1 + 99 * (i == 0),
        "label": {4: "p", 5: "q"}.get(i),
    }
    for i, topic in enumerate(TOPICS)
]
PLAIN = {"k": 2, "column": "words", "id_column": "name"}


class OneHot:
    def encode(self, texts):
        return np.eye(3)[[(text.count(" ") > 0) + (text.count(" ") > 3) for text in texts]]


def fewest_words(texts):
    return sum(1 / len(text.split()) for text in texts)


class Case(NamedTuple):
    options: dict
    ids: set
    """The picks, worked out on paper."""
    input: str = "rows.jsonl"


CASES = {
    "share": Case({"k": "50%", "n": 6}, {5, 4, 3}),
    "until": Case({"k": None, "until": "80%"}, {5, 4, 3, 2}),
    "like": Case({"like": ROWS[1:3]}, {1, 2}),
    "unlike": Case({"unlike": ROWS[5:]}, {4, 3}),
    "initial": Case({"initial": ROWS[4:]}, {3, 2}),
    "budget": Case({"cost_column": "cost", "budget": 2}, {4, 3}),
    "quotas": Case({"group_column": "group", "per_group": 1}, {5, 3}),
    "shares of groups": Case({"k": None, "group_column": "group", "per_group": "50%"}, {5, 3, 2}),
    "floors": Case({"group_column": "group", "min_per_group": 1}, {5, 3}),
    "scores": Case({"score_column": "debt"}, {0, 1}),
    "automatic score weight": Case({"score_column": "score", "score_weight": "auto"}, {0, 5}),
    "weights": Case({"k": 1, "column": "x", "weight_column": "weight"}, {1}),
    "labels": Case({"label_column": "label"}, {3, 2}),
    "mix": Case({"column": None, "mix": ["1:coverage:words", "2:coverage:reversed"]}, {0, 1}),
    "embed": Case({"k": 1, "column": "topic", "embed": True, "like": ROWS[2:3]}, {2}),
    "clean": Case({"clean": True}, {5, 4}),
    "against": Case({"against": ROWS[5:]}, {4, 3}),
    "outliers": Case({"k": 1, "column": "x", "drop_outliers": "1%"}, {0}),
    "own model": Case({"k": 1, "model": OneHot(), "like": ROWS[:1]}, {0}),
    "own objective": Case({"objective": streamcore.SetFunction(fewest_words)}, {0, 1}),
    "shuffle": Case({"shuffle": True}, {5, 4}),
    "multiplicity": Case({"multiplicity": 2, "block_size": 4}, {5, 4}),
    "all columns": Case({"k": 1, "column": "x", "all_columns": True}, {3}),
    "certify": Case({"certify": True}, {5, 4}),
    "vectors": Case({"k": 1, "column": None, "vectors": "vectors.npy"}, {3}),
    "assign": Case({"k": 1, "column": "x", "assign": "written.csv"}, {3}),
    "checkpoint": Case({"checkpoint": "checkpoint"}, {5, 4}),
    "dropped": Case({"clean": True, "dropped": "written.csv"}, {5, 4}),
    "rest": Case({"rest": "written.jsonl"}, {5, 4}),
    "patterns": Case(
        {"k": None, "until": "100%", "objective": "events", "column": "topic"}, {0, 1, 2, 3, 4, 5}
    ),
    "multiline": Case(
        {"column": None, "id_column": None, "format": "log", "multiline": True}, {0, 2}, "app.log"
    ),
    "save": Case({"save": "written.state"}, {5, 4}),
    "annotate": Case({"annotate": True}, {5, 4}),
    "report": Case({"report": "written.html"}, {5, 4}),
    "folders": Case({"group_column": "half", "per_group": 1}, {5, 2}, "halves"),
    "archives": Case({}, {5, 4}, "rows.zip"),
    "pipes": Case({}, {5, 4}, "pipe"),
}
CELLS = [
    pytest.param(name, runtime, id=f"{name} {runtime.place}")
    for runtime in RUNTIMES
    for name, feature in FEATURES.items()
    if feature.applies_to(runtime)
]


def json_lines(rows):
    return "".join(json.dumps(row) + "\n" for row in rows)


@pytest.fixture(scope="module")
def scheduler():
    with dask_cluster.running() as cluster:
        yield cluster.scheduler_address


@pytest.fixture(autouse=True)
def among_the_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rows.jsonl").write_text(json_lines(ROWS))
    Path("app.log").write_text("sent 1\n  to ann\nsent 2\n  to bob\nERROR gone\n")
    np.save("vectors.npy", [[row["x"]] for row in ROWS])
    with zipfile.ZipFile("rows.zip", "w") as archive:
        archive.write("rows.jsonl")
    for half in (0, 1):
        os.makedirs(f"halves/half={half}")
        Path(f"halves/half={half}/part.jsonl").write_text(json_lines(ROWS[3 * half :][:3]))
    reader, writer = os.pipe()
    os.write(writer, json_lines(ROWS).encode())
    os.close(writer)
    os.symlink(f"/dev/fd/{reader}", "pipe")
    yield
    os.close(reader)


def as_flags(options):
    flags = []
    for name, value in options.items():
        if name in ("like", "unlike", "initial", "against"):
            Path(f"{name}.jsonl").write_text(json_lines(value))
            value = os.path.abspath(f"{name}.jsonl")
        for each in value if isinstance(value, list) else [value]:
            flags += [spellings(name)[0], each] if FLAGS[name].value else [spellings(name)[0]]
    return flags


def answer_of(ran):
    """A command's result, or the text of its refusal."""
    return ran.error.removeprefix("error: ") if ran.status else ran.result


def in_python(work):
    try:
        return work().to_dict()
    except streamcore.InputError as error:
        return spell_options(error.message, as_flag)


def with_a_selector(options):
    selector = streamcore.Selector(**options)
    selector.update(ROWS)
    return selector.result()


def with_a_transform(options):
    transform = Select.Globally(**options)
    path = os.path.abspath("result")
    with beam.Pipeline(FnApiRunner()) as pipeline:
        results = pipeline | beam.Create(ROWS) | transform
        _ = results | beam.Map(lambda result: Path(path).write_text(json.dumps(result.to_dict())))
    return streamcore.Result(**json.loads(Path(path).read_text()))


def on_kafka(name, input, options):
    with Topic(Path.cwd()) as topic:
        if FEATURES[name].needs == "Python":
            return in_python(lambda: create_app(topic.address, topic.name, **options))
        outputs = {key: options.pop(key) for key in ("annotate", "save", "report") if key in options}
        if KAFKA in FEATURES[name].refused:
            return answer_of(topic.run("work", *as_flags(options)))
        sent = topic.run("produce", input, "--partitions", 1)
        assert sent.status == 0, sent.err
        topic.start("work", *as_flags(options))
        return answer_of(topic.collect(*as_flags(outputs)))


def run_on(runtime, name, request):
    case = CASES[name]
    options = {key: value for key, value in (PLAIN | case.options).items() if value is not None}
    if runtime == LOCAL and name == "multiplicity":
        options["shuffle"] = True  # The clusters always shuffle.
    if runtime == KAFKA:
        return on_kafka(name, case.input, options)
    if runtime == SELECTOR:
        return in_python(lambda: with_a_selector(options))
    if runtime == TRANSFORM:
        return in_python(lambda: with_a_transform(options))
    if FEATURES[name].needs == "Python":
        return in_python(lambda: streamcore.select(ROWS, **options))
    command = ["beam" if runtime == BEAM else "select", case.input, "--json", *as_flags(options)]
    if runtime == DASK:
        command += ["--scheduler", request.getfixturevalue("scheduler")]
    return answer_of(run(*command))


@pytest.mark.parametrize(("name", "runtime"), CELLS)
def test_a_feature_gives_the_local_result_or_the_tables_refusal(name, runtime, request):
    found = run_on(runtime, name, request)
    feature = FEATURES[name]
    if runtime in feature.refused:
        assert found == spell_options(feature.refusal(runtime).message, as_flag)
        return
    assert isinstance(found, dict), found
    assert {int(str(id).removeprefix("r")) for id in found["ids"]} == CASES[name].ids
    for value in CASES[name].options.values():
        if str(value).startswith("written."):
            assert Path(value).stat().st_size > 0
    if runtime != LOCAL and name != "pipes":
        local = run_on(LOCAL, name, request)
        assert found["value"] == pytest.approx(local["value"], rel=1e-5)
        assert (found["items"], found.get("upper_bound")) == (local["items"], local.get("upper_bound"))
