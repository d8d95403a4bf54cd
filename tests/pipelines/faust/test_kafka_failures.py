"""Whatever befalls the workers, the broker or the collector, the ids are those of an undisturbed run."""

import broker
import pytest
from kafka_running import Topic, eventually, random_sets, server, topic_fixture  # noqa: F401

PARTS = [random_sets(4000, seed) for seed in range(3)]
WORK = ("work", "-k", 10)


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


def test_the_run_says_which_broker_it_used():
    assert server().name in broker.announcement()
