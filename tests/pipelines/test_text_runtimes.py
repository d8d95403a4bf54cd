"""Embedding and logs on Beam and on Kafka, against `select` on the same records."""

import json

import apache_beam as beam
import dask_cluster
import numpy as np
import pytest
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.testing.util import assert_that, equal_to
from kafka_running import topic_fixture  # noqa: F401
from running import run

from streamcore.connectors import encoders
from streamcore.connectors.encoders.onnx import OnnxEncoder
from streamcore.pipelines.beam import Select

THINGS = {"card": ["credit card", "debit card"], "rain": ["rain", "storm"], "soup": ["soup", "stew"]}
ROWS = [
    {
        "text": f"{words[i % 2]} {'again ' * (i // 2)}",
        "label": label,
        "id": f"{label}{i}",
        "junk_url": "x" * 9000,
    }
    for i in range(6)
    for label, words in THINGS.items()
]
LOG = [f"disk sd{i} is full" if i % 4 else f"user {i} signed in" for i in range(200)]


@pytest.fixture
def rows(tmp_path):
    (path := tmp_path / "rows.jsonl").write_text("\n".join(map(json.dumps, ROWS)))
    return path


def labels(result):
    return sorted(label[:4] for label in result["ids"])


def test_beam_picks_what_select_picks_loads_the_model_once_and_embeds_a_text_once(tmp_path, monkeypatch):
    # The junk makes several splits, and the long texts are in two of them.
    long = [{"text": f"{word} " * 300, "junk_url": ""} for word in ("rain", "soup")]
    (path := tmp_path / "rows.jsonl").write_text("\n".join(map(json.dumps, [long[0], *ROWS, long[1]])))
    embedded, encode = [], OnnxEncoder.encode
    monkeypatch.setattr(
        OnnxEncoder,
        "encode",
        lambda self, texts, n: embedded.extend(texts.to_bytes()) or encode(self, texts, n),
    )
    encoders._load.cache_clear()
    ours = run("beam", path, "-k", 3, "--embed", "--json")
    assert encoders._load.cache_info().misses == 1 and embedded.count(long[1]["text"].encode()) == 1
    theirs = run("select", path, "-k", 3, "--embed", "--json", "--shuffle")
    assert ours.result | {"peak_items": 0} == theirs.result | {"peak_items": 0}
    assert ours.err.count("were cut") == ours.err.count("2 texts were cut") == 1


def test_a_transform_takes_an_object_as_its_model():
    class FirstLetter:
        def encode(self, texts):
            return np.eye(26)[[ord(text[0]) - ord("a") for text in texts]]

    with beam.Pipeline(FnApiRunner()) as pipeline:
        found = pipeline | beam.Create(["ant", "ape", "bee", "asp"]) | Select.Globally(2, model=FirstLetter())
        pairs = found | beam.FlatMap(lambda result: zip(result.records, result.weights, strict=True))
        assert_that(
            pairs | beam.MapTuple(lambda word, weight: (word[0], weight)), equal_to([("a", 3), ("b", 1)])
        )


@pytest.mark.parametrize("embedder", ["produce", "work", "work, on another program's messages"])
def test_on_kafka_either_end_may_embed(topic, rows, embedder):
    if "another" in embedder:
        topic.create(1)
        topic.send(ROWS)
        topic.run("close")
    else:
        assert (
            topic.run("produce", rows, "--partitions", 1, *["--embed"] * (embedder == "produce")).status == 0
        )
    topic.start("work", "-k", 3, "--id-column", "id", *["--embed"] * (embedder != "produce"))
    result = topic.collect().result
    expected = run("select", rows, "-k", 3, "--embed", "--id-column", "id", "--json").result
    assert labels(result) == sorted(THINGS)
    assert (result["model"], result["objective"]) == (expected["model"], expected["objective"])
    assert result["loss"] == pytest.approx(expected["loss"], rel=0.1)


def test_the_fast_model_works_on_beam_dask_and_kafka(topic, rows):
    given = ("-k", 3, "--model", "fast", "--prompt", "about ", "--id-column", "id")
    here = run("select", rows, *given, "--json", "--shuffle").result
    assert labels(here) == sorted(THINGS) and here["model"].startswith("fast@")
    with dask_cluster.running(workers=1) as cluster:
        on_dask = run("select", rows, *given, "--json", "--scheduler", cluster.scheduler_address).result
    on_beam = run("beam", rows, *given, "--json").result
    topic.create(1)
    topic.send(ROWS)
    topic.run("close")
    topic.start("work", *given)
    for there in (on_dask, on_beam, topic.collect().result):
        assert (sorted(there["ids"]), there["model"]) == (sorted(here["ids"]), here["model"])


def test_a_topic_of_log_lines(topic):
    topic.create(2)
    topic.send([line.encode() for line in LOG], partitions=2)
    topic.run("close")
    topic.start("work", "-k", 2, "--format", "log")
    assert sorted(topic.collect().result["weights"]) == [50, 150]
