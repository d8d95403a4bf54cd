"""Topics and jobs that the first release wrote, with its own code, are finished and collected by today's."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from kafka_running import covered, eventually, lines, random_sets, topic_fixture  # noqa: F401

RELEASE, ROOT = "bbd26fc", Path(__file__).parents[2]
SETS = random_sets(8000)
VECTORS = np.random.default_rng(0).normal(size=(8000, 8)).astype(np.float32)


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """A folder that holds that release's package, laid out as it is installed."""
    folder = tmp_path_factory.mktemp("released")
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"needs a clone that has the commit {RELEASE}")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    for package in ("connectors", "pipelines"):
        (folder / package).rename(folder / "streamcore" / package)
    return folder


@pytest.fixture
def old(released, topic):
    """Starts one of that release's commands on the topic."""
    started = []

    def start(*arguments):
        command = ["kafka", *map(str, arguments), "--broker", topic.address, "--topic", topic.name]
        quick = os.environ | {"STREAMCORE_KAFKA_SESSION_TIMEOUT_MS": "3000"}
        python = [sys.executable, "-m", "streamcore"]
        started.append(subprocess.Popen([*python, *command], cwd=released, env=quick, stdout=subprocess.PIPE))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()
        process.stdout.close()


def send(kind, part, topic, old=None):
    rows = slice(4000 * part, 4000 * (part + 1))
    if kind == "another program's JSON":
        topic.create(2)
        topic.send([{"basket": members} for members in SETS[rows]], 2)
        return
    np.save(path := topic.folder / "vectors.npy", VECTORS[rows])
    command = "produce", path if kind == "vectors" else topic.file(lines(SETS[rows])), "--partitions", 2
    status = old(*command, "--keep-open").wait() if old else topic.run(*command, "--keep-open").status
    assert status == 0


@pytest.mark.parametrize("kind", ["sets", "vectors", "another program's JSON"])
def test_a_finished_job_collects_and_an_unfinished_one_goes_on(kind, topic, old):
    send(kind, 0, topic, old)
    workers = [old("work", "-k", 10, "--job", job) for job in ("finished", "default")]
    eventually(lambda: topic.spans(0) and topic.spans(1))
    assert old("close", "--job", "finished").wait() == 0
    then = json.loads(old("collect", "--job", "finished", "--json").communicate()[0])
    for worker in workers:
        worker.kill()
    assert all(b"\xa7version\x01" in value[:60] for value in topic.messages(topic.core_sets(), 0))

    now = topic.collect("--job", "finished").result
    assert (now["ids"], now["items"], now["blocks"]) == (then["ids"], 4000, then["blocks"])
    assert now["value"] == pytest.approx(then["value"])

    send(kind, 1, topic)
    topic.run("close")
    topic.start("work", "-k", 10)
    result = topic.collect().result
    assert result["items"] == 8000 and len(set(result["ids"])) == 10
    if kind == "vectors":
        distances = ((VECTORS[:, None] - VECTORS[result["ids"]]) ** 2).sum(axis=2)
        assert result["loss"] == pytest.approx(distances.min(axis=1).mean(), rel=0.02)
    else:
        rows = [id if kind == "sets" else 2 * int(id[2:]) + int(id[0]) for id in result["ids"]]
        assert result["value"] == covered(SETS[row] for row in rows)
