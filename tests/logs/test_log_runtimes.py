"""A log's counts are the same on every runtime."""

import json
from collections import Counter

import apache_beam as beam
import distributed
import pytest
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.testing.util import assert_that, equal_to
from kafka_running import HOUR, NOON, topic_fixture  # noqa: F401
from log_samples import JAVA_TRACE, log, name
from running import run

import streamcore
from streamcore.pipelines.beam import Select

LINES, KINDS = log(3000)
RECORDS = [*LINES, *(f"Jan  2 10:00:07 INFO user {name(n)} signed in" for n in range(40))]
for place in range(0, 3000, 20):
    RECORDS.insert(place, "Jan  2 10:00:07 ERROR gave up\n" + JAVA_TRACE.format("java.net.ConnectException"))
COUNTS = sorted([*Counter(KINDS).values(), 40, 150], reverse=True)


@pytest.fixture
def path(tmp_path):
    (tmp_path / "app.log").write_text("\n".join(RECORDS))
    return tmp_path / "app.log"


def by_count(patterns):
    return sorted(patterns, key=lambda pattern: -pattern["count"])


def test_files_dask_and_beam(path):
    expected = run("patterns", path, "--json").result
    assert [pattern["count"] for pattern in expected["patterns"]] == COUNTS

    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp://", **local) as dask:
        assert run("patterns", path, "--json", "--scheduler", dask.scheduler_address).result == expected
    flags = ["--format", "log", "--multiline", "--until", "100%", "--block-size", 500, "--json"]
    assert by_count(run("beam", path, *flags).result["patterns"]) == expected["patterns"]


def test_a_beam_transform_counts_equal_lines_too():
    with beam.Pipeline(FnApiRunner()) as pipeline:
        found = pipeline | beam.Create(RECORDS) | Select.Globally(until=1, objective="events")
        counts = found | beam.FlatMap(lambda result: [pattern["count"] for pattern in result.patterns])
        assert_that(counts, equal_to(COUNTS))


def test_each_window_of_a_topic_has_the_patterns_of_its_own_records(topic):
    hours = [RECORDS[:1600], RECORDS[1600:]]
    topic.create(2)
    rows = [{"line": line, "at": NOON + HOUR * hour} for hour, lines in enumerate(hours) for line in lines]
    topic.send(rows, partitions=2)
    topic.run("close")
    windows = ["--window", "1h", "--time-field", "at", "--block-size", 300]
    topic.start("work", "--objective", "events", "--column", "line", "--until", "100%", *windows)
    answers = map(json.loads, topic.collect().out.splitlines())
    for answer, lines in zip(answers, hours, strict=True):
        expected = [(pattern.count, pattern.severity) for pattern in streamcore.patterns(lines)]
        assert sorted((p["count"], p["severity"]) for p in answer["patterns"]) == sorted(expected)
