"""Topics that other programs write, and what retention does to any topic."""

import asyncio
import json
import sys

import msgpack
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.admin import NewPartitions, RecordsToDelete
from kafka_running import (
    covered,
    eventually,
    last_error,
    only_apache,
    random_sets,
    topic_fixture,  # noqa: F401
)

SETS = random_sets(3000)


def delete(topic, before, name=None):
    """What retention does, at once."""
    doomed = {TopicPartition(name or topic.name, 0): RecordsToDelete(before)}
    topic.admin(lambda admin: admin.delete_records(doomed))


def test_tombstones_are_passed_over_nothing_is_written_and_the_close_holds(topic):
    topic.create(3)
    sent = topic.send([value for members in SETS for value in (members, None)] + [None] * 9, partitions=3)
    topic.run("close")
    topic.send([list(range(9000, 9500)), *SETS], partitions=3)
    ends = topic.ends()
    topic.start("work", "-k", 10)
    ran = topic.collect()
    assert (ran.result["items"], "skipped" in ran.result) == (len(SETS), False)
    assert ran.result["value"] == covered(sent[place] for place in ran.result["ids"])
    assert "go to partitions regardless" in ran.result["guarantee"]["assumes"]
    assert "grown by 3,001 offsets" in ran.err

    assert "someone else's messages" in topic.run("produce", topic.file("1 2 3\n")).error
    topic.run("close", "--job", "default")
    later = topic.collect().result
    assert (later["items"], later["gains"][0]) == (2 * len(SETS) + 1, 500)
    assert topic.ends() == ends


def test_a_worker_waits_on_an_empty_topic_and_bad_settings_free_the_job(topic):
    topic.create(1)
    mistaken = topic.start("work", "-k", 5, "--column", "txet").says("waiting for the first item")
    rows = [{"name": f"n{i}", "text": " ".join(f"w{m}" for m in members)} for i, members in enumerate(SETS)]
    topic.send(list(map(msgpack.packb, rows)))
    assert 'Did you mean "text"' in last_error(mistaken.ended())

    topic.start("work", "-k", 5, "--column", "text", "--id-column", "name")
    topic.run("close")
    result = topic.collect().result
    assert result["value"] == covered(SETS[int(name[1:])] for name in result["ids"])
    assert topic.run("collect").out.decode().split() == result["ids"]
    assert "--format msgpack" in topic.start("work", "-k", 5, "--format", "json").ended().error


def test_a_bad_message_is_named_and_can_then_be_skipped(topic):
    topic.create(2)
    topic.send([*SETS[:2001], b"{broken", {"not": "a set"}, *SETS[2001:]], partitions=2)
    topic.run("close")
    assert ", offset 100" in last_error(topic.start("work", "-k", 5).ended())
    assert f"{topic.name}, partition 0, offset 1001: " in last_error(topic.collect("--so-far"))
    assert ", offset 100" in last_error(topic.collect())

    topic.start("work", "-k", 5, "--on-error", "skip").says("working on")
    ran = topic.collect()
    assert (ran.result["items"], ran.result["skipped"]) == (len(SETS), 2)


def test_one_short_block_is_solved_whole_and_the_app_takes_the_users_own_agents(topic):
    script = """
import sys, faust
from streamcore.pipelines.faust import create_app
app = create_app(sys.argv[1], sys.argv[2], k=2)
assert isinstance(app, faust.App)

@app.agent(app.topic(sys.argv[2] + "-other", value_serializer="raw"))
async def mine(stream):
    async for value in stream:
        print(value, file=sys.__stderr__, flush=True)

sys.argv[1:] = ["worker"]
app.main()
"""
    for name in (topic.name, f"{topic.name}-other"):
        topic.create(1, name)
    topic.send([b"a rose is a rose", b"the rain\nin Spain", b"rain, rain"])
    topic.send([b"for the user's agent"], name=f"{topic.name}-other")
    topic.run("close")
    topic.launch(sys.executable, "-c", script, topic.address, topic.name).says("for the user's agent")
    assert topic.run("collect").out == b"the rain in Spain\na rose is a rose\n"
    assert topic.run("collect", "--json").result["guarantee"]["factor"] == 0.632


@only_apache
def test_transactions_leave_gaps_and_aborted_items_do_not_count(topic):
    async def send():
        async with AIOKafkaProducer(bootstrap_servers=topic.address, transactional_id=topic.name) as producer:
            for turn in range(20):
                await producer.begin_transaction()
                for members in [list(range(9000, 9100))] * 5 if turn % 2 else SETS[turn * 50 :][:100]:
                    await producer.send(topic.name, json.dumps(members).encode())
                await producer.flush()
                await (producer.abort_transaction() if turn % 2 else producer.commit_transaction())

    topic.create(1)
    asyncio.run(send())
    eventually(lambda: topic.ends() == [1070])
    topic.start("work", "-k", 5)
    topic.run("close")
    result = topic.collect().result
    assert (result["items"], "partial" in result) == (1000, False) and result["gains"][0] < 100
    eventually(lambda: topic.committed(0) == topic.spans(0)[-1].stop.offset)


@only_apache
def test_retention_is_harmless_behind_the_core_sets_and_reported_ahead_of_them(topic):
    topic.create(1)
    topic.send(SETS[:2000])
    worker = topic.start("work", "-k", 5, "--block-size", 300)
    eventually(lambda: len(topic.spans(0)) == 6)
    worker.stop()
    whole = topic.run("collect", "--so-far", "--json").result

    delete(topic, 2, topic.core_sets())
    assert topic.run("collect", "--so-far", "--json").result == whole

    topic.send(SETS[2000:])
    topic.run("close")
    delete(topic, 2100)
    topic.start("work", "-k", 5, "--block-size", 300)
    ran = topic.collect("-o", topic.folder / "picks.txt")
    # Blocks 1 and 2 are gone with their core-sets. So are the 300 messages after the last core-set.
    assert ran.status == 1 and "retention deleted" in ran.err and "900 of partition 0" in ran.err
    assert (json.loads(ran.out)["items"], json.loads(ran.out)["partial"]) == (2100, True)
    assert not (topic.folder / "picks.txt").exists()

    topic.start("work", "-k", 5, "--job", "late")
    ran = topic.collect("--job", "late")
    assert (ran.result["items"], ran.result["partial"]) == (900, True) and "first 2,100 messages" in ran.err


@only_apache
def test_a_replayed_file_that_lost_its_start_is_not_answered_as_whole(topic):
    topic.produce(SETS, "--partitions", 1)
    delete(topic, 3)
    topic.start("work", "-k", 5)
    ran = topic.collect()
    assert ran.status == 1 and "3 of partition 0" in ran.err


@only_apache
def test_partitions_may_be_added_while_a_job_runs(topic):
    topic.create(1)
    topic.send(SETS[:1000])
    worker = topic.start("work", "-k", 5)
    eventually(lambda: topic.spans(0))
    topic.admin(lambda admin: admin.create_partitions({topic.name: NewPartitions(2)}))
    eventually(lambda: len(topic.ends()) == 2)
    topic.send(SETS[1000:], partitions=2)
    topic.run("close")
    assert topic.collect().result["items"] == len(SETS)
    assert "partitions 0, 1" in worker.said


@only_apache
def test_a_compacted_topic_counts_the_messages_that_it_still_has_and_ours_may_not_be_compacted(topic):
    compacted = {"cleanup_policy": "compact", "segment_ms": 100, "min_cleanable_dirty_ratio": 0}
    topic.create(1, **compacted)
    topic.send([list(range(9000, 9100))] * 900 + SETS[:300], key=lambda i: b"%d" % (i % 300))

    def cleaned():
        topic.send(
            [None], key=lambda _: b"a tombstone"
        )  # The segment that is being written is never cleaned.
        return len(topic.messages(topic.name, 0)) == 300

    eventually(cleaned)
    topic.run("close")
    topic.start("work", "-k", 5)
    result = topic.collect().result
    assert (result["items"], "partial" in result) == (300, False)
    assert result["value"] == covered(SETS[int(place[2:]) - 900] for place in result["ids"])

    topic.create(1, topic.core_sets("other"), **compacted)
    assert "is compacted" in last_error(topic.start("work", "-k", 5, "--job", "other").ended())
