"""Whatever befalls the workers, the broker or the collector, the ids are those of an undisturbed run."""

import signal
import sys

import broker
import pytest
from kafka_running import Topic, eventually, only_apache, random_sets, server, topic_fixture  # noqa: F401

PARTS = [random_sets(4000, seed) for seed in range(3)]
WORK = ("work", "-k", 10)

# `create_app` under Faust's own command, with an agent of the user's, dying at a chosen step.
DOOMED = """
import os, sys
from streamcore.connectors.kafka.cluster import Cluster
from streamcore.pipelines.faust import create_app, worker

broker, topic, step = sys.argv[1:]
app, publish, send = create_app(broker, topic, k=10), worker.publish, Cluster.send

async def publish_and_die(*arguments):
    await publish(*arguments)
    os._exit(9)

async def publish_in_pieces(cluster, topic, partition, records, limit):
    await publish(cluster, topic, partition, records, 2000)

async def send_and_die(cluster, topic, *arguments):
    sent = await send(cluster, topic, *arguments)
    if topic.endswith("default"):
        await sent
        os._exit(9)
    return sent

worker.publish = publish_and_die if step == "published" else publish_in_pieces
Cluster.send = send if step == "published" else send_and_die
sys.argv[1:] = ["worker"]
app.main()
"""


def produce(topic, *parts):
    for part in parts:
        topic.produce(PARTS[part], "--partitions", 2, *["--keep-open"] * (part < 2))


def progress(topic):
    return [topic.committed(partition) for partition in range(2)]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    with Topic(tmp_path_factory.mktemp("undisturbed")) as topic:
        produce(topic, 0, 1, 2)
        topic.start(*WORK)
        result = topic.collect().result
    assert result["items"] == 12_000
    return result


def test_a_worker_joins_and_another_is_killed_in_mid_block(topic, undisturbed):
    produce(topic, 0)
    first = topic.start(*WORK)
    eventually(lambda: topic.spans(0) and all(progress(topic)))
    before = progress(topic)

    second = topic.start(*WORK, "--objective", "coverage", "--workers", 1).says("working on partition ")
    produce(topic, 1)
    eventually(lambda: all(now > then for now, then in zip(progress(topic), before, strict=True)))
    # The offsets of the open blocks are not committed.
    assert all(done < end for done, end in zip(progress(topic), topic.ends(), strict=True))

    first.kill()
    produce(topic, 2)
    assert topic.collect().result == undisturbed
    assert "working on partitions 0, 1" in second.said


def test_crashes_while_publishing_and_before_committing(topic, undisturbed):
    produce(topic, 0, 1, 2)
    for step in ("a piece sent", "published"):
        assert topic.launch(sys.executable, "-c", DOOMED, topic.address, topic.name, step).ended().status == 9
    assert (topic.spans(0) or topic.spans(1)) and progress(topic) == [0, 0]
    topic.start(*WORK)
    assert topic.collect().result == undisturbed


def test_a_collector_is_killed_and_a_frozen_worker_wakes_up(topic, undisturbed):
    produce(topic, 0)
    frozen = topic.start(*WORK)
    eventually(lambda: topic.spans(0) and topic.spans(1))
    frozen.popen.send_signal(signal.SIGSTOP)
    produce(topic, 1, 2)
    topic.start("collect").says("waiting for a worker to compress").kill()

    topic.start(*WORK)
    assert topic.collect().result == undisturbed
    frozen.popen.send_signal(signal.SIGCONT)
    frozen.says("working on partition ")
    topic.send(topic.messages(topic.core_sets(), 0)[::-1], name=topic.core_sets())
    assert topic.collect().result == undisturbed


@only_apache
def test_the_broker_restarts_under_a_worker_and_a_collector(topic, undisturbed):
    produce(topic, 0, 1)
    worker, collector = topic.start(*WORK), topic.start("collect", "--json")
    collector.says("waiting for the stream to be closed")
    eventually(lambda: topic.spans(0))
    server().stop(gently=True)
    server().start()
    produce(topic, 2)
    assert collector.ended().result == undisturbed
    assert worker.popen.poll() is None


def test_the_run_says_which_broker_it_used():
    assert server().name in broker.announcement()
