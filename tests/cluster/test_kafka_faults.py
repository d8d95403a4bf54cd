"""One broker, with crashes, freezes, restarts and replays at awkward moments."""

# ruff: noqa: F811

import json
import signal
import sys

from aiokafka.admin import NewPartitions
from kafka_running import eventually, only_apache, server, topic_fixture  # noqa: F401
from test_kafka_failures import WORK, produce, progress, undisturbed  # noqa: F401
from test_kafka_foreign import SETS
from test_kafka_windows import printed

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


@only_apache
def test_a_replay_that_cut_its_blocks_elsewhere_is_not_counted_twice(topic):
    """That happens when a topic is compacted between a worker's reading and its successor's."""
    topic.create(1)
    topic.send(SETS[:1000])
    for job, size in (("default", 300), ("other", 220)):
        worker = topic.start("work", "-k", 5, "--block-size", size, "--job", job)
        eventually(lambda: len(topic.spans(0, job)) == 1000 // size)  # noqa: B023
        worker.kill()
    ours, others = (topic.messages(topic.core_sets(job), 0) for job in ("default", "other"))
    topic.admin(lambda admin: admin.delete_topics([topic.core_sets()]))
    eventually(lambda: not topic.exists(topic.core_sets()))
    topic.create(1, topic.core_sets())
    topic.send([ours[0], *others[1:], ours[1]], name=topic.core_sets())
    topic.run("close")
    assert topic.collect().result["items"] == 1000


@only_apache
def test_a_quiet_or_new_partition_holds_nothing_up_and_what_it_brings_afterwards_is_late(topic):
    def rows(*minutes):
        return [{"at": f"2026-03-01T{12 + m // 60}:{m % 60:02}:00Z", "text": f"minute {m}"} for m in minutes]

    work = "work", "-k", 9, "--window", "1h", "--grace", 0, "--time-field", "at", "--on-error", "skip"
    topic.create(2)
    topic.send(rows(1, 2, 61), 2)
    worker = topic.start(*work)
    eventually(topic.answers)
    worker.stop()

    topic.admin(lambda admin: admin.create_partitions({topic.name: NewPartitions(3)}))
    eventually(lambda: len(topic.ends()) == 3)
    bad = [{"text": "no time"}, {"at": "2999-01-01", "text": "it would close every window"}]
    topic.send([*rows(62, 3, 4, 5, 63, 64), *bad, *rows(121)], 3)
    topic.start(*work)
    eventually(lambda: len(topic.answers()) == 2)
    topic.run("close")
    answers = printed(topic.collect())
    assert [sorted(json.loads(line)["text"][7:] for line in answer["records"]) for answer in answers] == [
        ["1", "2"],
        ["61", "62", "63", "64"],
        ["121"],
    ]
    assert [sum(answer[name] for answer in answers) for name in ("late", "skipped")] == [3, 2]
    assert answers[0]["value"] == 3  # The time's own words do not count.
