"""Three Kafka brokers, of which the leader is killed, and then a worker: nothing is lost or repeated."""

import asyncio
import json

import broker
import numpy as np
import pytest
from aiokafka.admin import NewTopic
from kafka_running import HOUR, NOON, Topic, eventually, in_windows, only_apache, random_sets

from streamcore.connectors.kafka.topics import publish

pytestmark = only_apache

COUNT = 18_000
SETS = random_sets(COUNT)
DELAYS = np.random.default_rng(0).exponential(30_000, COUNT).astype(int)
TIMES = (NOON + np.arange(COUNT) * 2000 - DELAYS).clip(NOON).tolist()
JOBS = {"whole": ("-k", 10), "hourly": ("-k", 10, "--window", "1h")}


@pytest.fixture(scope="module")
def brokers():
    with broker.running_three() as started:
        yield started


def send(topic, start, stop):
    topic.send(SETS[start:stop], 3, times=TIMES[start:stop], enable_idempotence=True)


def start_workers(topic):
    return [topic.start("work", *options, "--job", job) for job, options in JOBS.items()]


def answers(topic):
    topic.run("close")
    hourly = topic.collect("--job", "hourly")
    assert hourly.status == 0, hourly.err
    return topic.collect("--job", "whole").result, list(map(json.loads, hourly.out.splitlines()))


def leader(topic, brokers, name):
    (described,) = topic.admin(lambda admin: admin.describe_topics([name]))
    first = next(partition for partition in described["partitions"] if partition["partition"] == 0)
    assert len(first["replicas"]) == 3
    return brokers[first["leader"] - 1]


def in_step(topic):
    described = topic.admin(lambda admin: admin.describe_topics())
    return all(len(partition["isr"]) == 3 for found in described for partition in found["partitions"])


@pytest.fixture(scope="module")
def undisturbed(brokers, tmp_path_factory):
    with Topic(tmp_path_factory.mktemp("undisturbed"), ",".join(each.address for each in brokers)) as topic:
        topic.create(3)
        send(topic, 0, COUNT)
        start_workers(topic)
        return answers(topic)


@pytest.mark.parametrize("led", ["", ".streamcore.hourly.answers"], ids=["the stream", "the answers"])
def test_the_leader_is_killed_and_then_a_worker(brokers, undisturbed, led, tmp_path):
    with Topic(tmp_path, ",".join(each.address for each in brokers)) as topic:
        topic.create(3)
        send(topic, 0, 6000)
        workers = start_workers(topic) + start_workers(topic)
        eventually(lambda: topic.answers("hourly") and all("working on" in each.said for each in workers))

        doomed = leader(topic, brokers, topic.name + led)
        send(topic, 6000, 9000)
        doomed.stop()
        send(topic, 9000, 12_000)
        before = len(topic.answers("hourly"))
        eventually(lambda: len(topic.answers("hourly")) >= max(before, 5))

        # Of each job's two workers, the one that has partition 0, and so publishes the answers.
        for pair in (workers[::2], workers[1::2]):
            holding = [each.said.rpartition("working on")[2].partition("\n")[0] for each in pair]
            pair["0" not in holding[0]].kill()
        send(topic, 12_000, COUNT)
        whole, hourly = answers(topic)
        published = topic.answers("hourly")
        doomed.start()
        eventually(lambda: in_step(topic))

    expected, late = in_windows(TIMES, 3, HOUR, 60_000)
    assert whole == undisturbed[0] and whole["items"] == COUNT
    assert [answer["ids"] for answer in hourly] == [answer["ids"] for answer in undisturbed[1]]
    assert [answer["items"] for answer in published] == [len(expected[start]) for start in sorted(expected)]
    assert sum(answer["late"] for answer in published) == late > 0


def test_the_leader_is_killed_under_produce(brokers, tmp_path):
    with Topic(tmp_path, ",".join(each.address for each in brokers)) as topic:
        topic.create(3)
        doomed = leader(topic, brokers, topic.name)
        path = topic.file("".join(f"{i % 997} {i % 89} {i}\n" for i in range(3_000_000)))
        producer = topic.start("produce", path, "--memory", "16MB")
        eventually(lambda: topic.ask(lambda cluster: cluster.end(topic.name, 0)) > 20)
        assert producer.popen.poll() is None
        doomed.stop()
        assert producer.ended().status == 0
        topic.start("work", "-k", 10)
        assert topic.collect().result["items"] == 3_000_000
        doomed.start()


def test_publishing_goes_on_after_a_partition_was_long_without_a_leader(brokers, tmp_path):
    """After 40 seconds aiokafka drops the message, but has used up its sequence number."""
    with Topic(tmp_path, ",".join(each.address for each in brokers)) as topic:
        alone = NewTopic(topic.name, -1, -1, {0: [brokers[0].node]}, {"min.insync.replicas": "1"})
        topic.admin(lambda admin: admin.create_topics([alone]))
        topic.ends()

        async def across_the_outage(cluster):
            await publish(cluster, topic.name, 0, [("key", b"before")], 1000)
            await asyncio.to_thread(brokers[0].stop, gently=True)
            publishing = asyncio.create_task(publish(cluster, topic.name, 0, [("key", b"during")], 1000))
            await asyncio.sleep(50)
            await asyncio.to_thread(brokers[0].start)
            await publishing

        topic.ask(across_the_outage)
        assert list(dict.fromkeys(topic.messages(topic.name, 0))) == [b"before", b"during"]
