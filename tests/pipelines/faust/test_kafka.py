"""Topics that `produce` writes, from the first message to the answer."""

import subprocess
import sys

import broker
import numpy as np
import pytest
from kafka_running import (
    Topic,
    covered,
    eventually,
    greedy_value,
    last_error,
    lines,
    only_apache,
    random_sets,
    server,
    topic_fixture,  # noqa: F401
)
from running import COMMAND, run

SETS = random_sets(12_000)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A closed stream with its answer. The collector started before the worker."""
    with Topic(tmp_path_factory.mktemp("finished")) as topic:
        topic.produce(SETS, "--partitions", 3)
        collector = topic.start("collect", "--json").says("waiting for a worker")
        worker = topic.start("work", "-k", 20)
        topic.result = collector.ended().result
        eventually(lambda: topic.committed(0) == topic.spans(0)[-1].stop.offset)
        topic.stopped = worker.stop()
        yield topic


def test_the_answer_counts_every_item_and_is_as_good_as_offline_greedy(finished):
    result = finished.result
    assert (result["items"], len(set(result["ids"])), result["levels"]) == (len(SETS), 20, 1)
    assert result["value"] == covered(SETS[i] for i in result["ids"]) >= 0.98 * greedy_value(SETS, 20)
    assert result["guarantee"]["assumes"] == "items arrive in random order"
    assert 0.25 < result["guarantee"]["factor"] < 0.279
    assert "partial" not in result and result["peak_items"] < len(SETS) / 4


def test_workers_compress_every_block_but_each_partitions_last(finished):
    assert sum(len(finished.spans(partition)) for partition in range(3)) == finished.result["blocks"] - 3


def test_a_worker_stops_cleanly_and_leaves_no_folder(finished):
    assert finished.stopped.status == 0 and "Traceback" not in finished.stopped.err
    assert not [path for path in finished.folder.iterdir() if path.is_dir()]


def test_collect_prints_and_writes_what_select_would(finished, tmp_path):
    records = lines(SETS[i] for i in finished.result["ids"])
    assert finished.run("collect").out.decode() == records
    picks, state, page = (tmp_path / name for name in ("picks.txt", "state", "page.html"))
    assert finished.run("collect", "-o", picks, "--save", state, "--report", page).status == 0
    assert picks.read_text() == records and "<svg" in page.read_text()
    assert run("merge", state, "--json").result["ids"] == finished.result["ids"]


def test_other_settings_are_refused_by_name(finished):
    error = finished.start("work", "-k", 7, "--seed", 3).ended().error
    assert "Pass -k 20, --seed 0, or start another job" in error
    assert "no --objective" in finished.start("work", "-k", 20, "--objective", "logdet").ended().error


def test_a_second_job_has_its_own_settings_and_may_ask_for_a_share(finished):
    worker = finished.start("work", "-k", "0.1%", "--objective", "features", "--job", "second")
    result = finished.collect("--job", "second").result
    worker.kill()
    assert (result["k"], result["items"], result["objective"]["name"]) == (12, len(SETS), "features")
    assert finished.run("collect", "--json").result == finished.result


def test_a_closed_stream_takes_no_more(finished):
    before = finished.ends()
    assert "is closed" in finished.run("produce", finished.file("1 2 3\n")).error
    assert "closed already" in finished.run("close").err
    assert finished.ends() == before


def test_an_open_stream_is_answered_so_far_and_numbered_on_by_a_second_run(topic):
    topic.create(2)
    topic.start("work", "-k", 10, "--objective", "coverage").says("waiting for the first item")
    assert "Pass -k 10" in topic.start("work", "-k", 11, "--objective", "coverage").ended().error
    topic.produce(SETS[:3000], "--keep-open")
    so_far = topic.collect("--so-far").result
    assert (so_far["items"], so_far["partial"]) == (3000, True)
    assert so_far["value"] == covered(SETS[i] for i in so_far["ids"])

    assert "same columns and options" in topic.run("produce", topic.file("some words\nand more\n")).error
    assert "with 2 partitions" in topic.run("produce", topic.file("1 2 3\n"), "--partitions", 5).error
    giant = list(range(10_000, 10_100))
    assert "start at 3,000" in topic.produce([*SETS[3000:5000], giant], "--keep-open").err
    collector = topic.start("collect", "--json")
    assert topic.run("close").status == 0
    result = collector.ended().result
    assert (result["items"], result["ids"][0], "partial" in result) == (5001, 5000, False)


def test_a_bad_record_stops_produce_or_is_counted_in_the_answer(topic):
    path = topic.file(lines(SETS) * 20 + "1 2 x\n")
    error = topic.run("produce", path, "--memory", "4MB").error
    assert "line 240001" in error and f"items are in {topic.name} already" in error
    topic.name += "-again"
    assert "skipped 1" in topic.run("produce", path, "--on-error", "skip").err
    topic.start("work", "-k", 5)
    result = topic.collect().result
    assert (result["items"], result["skipped"]) == (240_000, 1)


def test_a_silent_pipe_reaches_the_topic_before_it_ends(topic):
    place = ["--broker", topic.address, "--topic", topic.name]
    topic.create(1)
    with subprocess.Popen(
        [*COMMAND, "kafka", "produce", "-", "--keep-open", *place], stdin=subprocess.PIPE
    ) as pipe:
        try:
            pipe.stdin.write(lines(SETS[:2000]).encode())
            pipe.stdin.flush()
            topic.start("work", "-k", 3)
            eventually(lambda: topic.spans(0))
            eventually(lambda: topic.run("collect", "--so-far", "--json").result["items"] == 2000)
        finally:
            pipe.stdin.close()
    assert pipe.returncode == 0


def test_core_sets_above_the_message_size_are_split(topic):
    vectors = np.random.default_rng(0).standard_normal((1200, 512)).astype(np.float32)
    np.save(topic.folder / "vectors.npy", vectors)
    assert topic.run("produce", topic.folder / "vectors.npy", "--partitions", 1).status == 0
    assert "--param bandwidth=" in topic.start("work", "-k", 5, "--objective", "logdet").ended().error
    topic.start("work", "-k", 5, "--block-size", 500)
    result = topic.collect().result
    pieces = topic.messages(topic.core_sets(), 0)
    assert max(map(len, pieces)) <= 900_000 and len(pieces) > len(topic.spans(0)) == 2
    distances = ((vectors[:, None] - vectors[result["ids"]]) ** 2).sum(axis=2)
    assert (result["items"], result["blocks"]) == (1200, 3)
    assert result["loss"] == pytest.approx(distances.min(axis=1).mean(), rel=1e-4)


@only_apache
def test_a_topics_own_smaller_message_size_is_kept_to(topic):
    for name in (topic.name, f"{topic.name}.streamcore", topic.core_sets()):
        topic.create(1, name, max_message_bytes=5000)
    topic.produce(SETS[:3000], "--keep-open")
    error = topic.run("produce", topic.file(lines([range(5000)]))).error
    assert "item 3000 takes" in error and "max.message.bytes" in error
    topic.start("work", "-k", 100)
    topic.run("close")
    assert topic.collect().result["items"] == 3000


def test_a_sorted_file_is_noticed_unless_produce_shuffles_it(tmp_path):
    ordered = [[i // 500 * 100 + member % 100 for member in members] for i, members in enumerate(SETS[:6000])]
    with Topic(tmp_path) as plain, Topic(tmp_path) as shuffled:
        plain.produce(ordered)
        shuffled.produce(ordered, "--shuffle")
        for topic in (plain, shuffled):
            topic.start("work", "-k", 12)
        assert "pass --shuffle to produce" in plain.collect().err
        ran = shuffled.collect()
    assert "notice" not in ran.err and ran.result["items"] == 6000
    assert ran.result["value"] == covered(ordered[i] for i in ran.result["ids"])


@pytest.mark.parametrize("command", [["work", "-k", 3], ["close"], ["collect"], ["produce", __file__]])
def test_a_broker_that_cannot_be_reached_gets_one_line(command, tmp_path):
    with Topic(tmp_path, f"{broker.HOST}:{broker.free_ports(1)[0]}") as topic:
        assert f"cannot reach a Kafka broker at {topic.address}" in topic.start(*command).ended().error


def test_a_topic_that_does_not_exist_gets_one_line_and_is_not_created(topic):
    for process in [topic.start(*command) for command in (["work", "-k", 3], ["close"], ["collect"])]:
        assert f'the topic "{topic.name}" does not exist' in process.ended().error
    assert "no such" in topic.run("produce", topic.folder / "absent.txt").error.lower()
    assert not {topic.name, f"{topic.name}.streamcore"} & set(topic.admin(lambda admin: admin.list_topics()))


def test_an_empty_stream_has_nothing_to_pick(topic):
    topic.create(2)
    topic.run("close")
    assert "has had no items" in topic.run("collect").error


@only_apache
def test_a_deleted_topic_does_not_inherit_its_namesakes_journal(topic):
    topic.produce(SETS[:100])
    topic.admin(lambda admin: admin.delete_topics([topic.name]))
    eventually(lambda: not topic.exists())
    assert "an earlier topic" in topic.run("produce", topic.file("1 2 3\n")).error


def test_without_the_extra_the_commands_say_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "faust", None)
    assert "'.[faust]'" in run("kafka", "close", "--broker", "127.0.0.1:1", "--topic", "t").error


@only_apache
@pytest.mark.parametrize("tls", [False, True])
def test_sasl_logs_in_and_the_secret_is_never_printed(tls, tmp_path, monkeypatch):
    settings = tmp_path / "client.properties"
    secured = (
        f"security.protocol=SASL_SSL\nsasl.mechanism=SCRAM-SHA-512\nssl.ca.location={server().certificate}"
    )
    settings.write_text(
        f"{secured if tls else 'security.protocol=SASL_PLAINTEXT'}\nsasl.username={broker.USER}\n"
    )
    login = ("--client-config", settings)
    with Topic(tmp_path, server().tls_address if tls else server().sasl_address) as topic:
        monkeypatch.setenv("STREAMCORE_KAFKA_SASL_PASSWORD", "a-mistyped-secret")
        refused = topic.run("close", *login).error
        assert "refused the SASL login" in refused and "secret" not in refused

        monkeypatch.setenv("STREAMCORE_KAFKA_SASL_PASSWORD", broker.PASSWORD)
        said = topic.produce(SETS[:2000], *login).err
        worker = topic.start("work", "-k", 5, *login)
        ran = topic.collect(*login)
        assert ran.result["items"] == 2000
        assert broker.PASSWORD not in said + ran.err + worker.stop().err

        if tls:
            settings.write_text(settings.read_text().replace("ssl.ca.location", "#"))
            assert "is not trusted" in topic.run("close", *login).error
        monkeypatch.delenv("STREAMCORE_KAFKA_SASL_PASSWORD")
        assert "--client-config" in last_error(topic.run("close"))
