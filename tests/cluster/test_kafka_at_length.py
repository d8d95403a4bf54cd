"""Kafka jobs that take too long for every run of the tests."""

import json
import subprocess

import broker
import numpy as np
from kafka_running import covered, eventually, greedy_value, only_apache, random_sets, topic_fixture  # noqa: F401
from large_inputs import write_vectors
from running import run
from sklearn.metrics import pairwise_distances_argmin_min
from test_kafka_services import LOGIN, SETS, Web, avro, web  # noqa: F401

from streamcore.connectors.kafka.journal import Journal
from streamcore.connectors.kafka.topics import TopicNames

BASKETS = random_sets(3000)


def test_workers_pick_many_exemplars_among_near_neighbours(topic):
    path = write_vectors(topic.folder / "vectors.npy", 200_000, 32)
    assert topic.run("produce", path, "--partitions", 2).status == 0
    topic.start("work", "-k", "10%", "--memory", "128MB")
    result = topic.collect().result
    journal = topic.ask(lambda cluster: Journal(cluster, TopicNames(topic.name)).open())
    assert journal.jobs["default"].plan.by_neighbours and topic.spans(0) and topic.spans(1)

    vectors = np.load(path)

    def loss(ids):
        return (pairwise_distances_argmin_min(vectors[::7], vectors[ids])[1] ** 2).mean()

    ours, on_one_machine = loss(result["ids"]), loss(run("select", path, "-k", "10%", "--json").result["ids"])
    at_random = loss(np.arange(20_000))
    print(f"loss: {ours:.1f} on Kafka, {on_one_machine:.1f} by select, {at_random:.1f} at random")
    assert len(set(result["ids"])) == 20_000 and ours <= 1.1 * on_one_machine < at_random


def test_a_worker_waits_for_a_schema_registry_that_is_down(topic, web, monkeypatch):  # noqa: F811
    monkeypatch.setenv("STREAMCORE_KAFKA_BASIC_AUTH_USER_INFO", LOGIN)
    topic.create(1)
    topic.send([avro(1, members) for members in SETS[:300]])
    worker = topic.start("work", "-k", 4, "--column", "basket", "--schema-registry", web)
    eventually(lambda: topic.spans(0))
    monkeypatch.setattr(Web, "is_down", True)
    topic.send([avro(300, members) for members in SETS[300:]])
    worker.says("(HTTP status 503). Still trying.")
    monkeypatch.setattr(Web, "is_down", False)
    topic.run("close")
    assert topic.collect("--schema-registry", web).result["items"] == len(SETS)
    assert worker.popen.poll() is None


@only_apache
def test_json_from_kafkas_console_producer(topic):
    rows = [json.dumps({"id": i, "basket": members}) for i, members in enumerate(BASKETS)]
    topic.create(1)
    console = [
        "org.apache.kafka.tools.ConsoleProducer",
        "--bootstrap-server",
        topic.address,
        "--topic",
        topic.name,
    ]
    command = broker.java(*console, "--compression-codec", "zstd")
    subprocess.run(command, input="\n".join(rows).encode(), check=True, capture_output=True, timeout=240)
    topic.start("work", "-k", 10)
    topic.run("close")
    result = topic.collect().result
    offsets = [int(place.removeprefix("0:")) for place in result["ids"]]
    assert result["items"] == len(BASKETS)
    assert result["value"] == covered(BASKETS[i] for i in offsets) >= 0.97 * greedy_value(BASKETS, 10)
    assert topic.run("collect").out.decode().splitlines() == [rows[i] for i in offsets]
