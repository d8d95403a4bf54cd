"""Topics and logins that an administrator has made, changed or taken away."""

import asyncio
import time

import broker
import pytest
from aiokafka import TopicPartition, errors
from aiokafka.admin import RecordsToDelete
from kafka_running import lines, only_apache, random_sets, server, topic_fixture  # noqa: F401

from streamcore.connectors.kafka import cluster as clusters
from streamcore.connectors.kafka.client import ClientSettings

pytestmark = only_apache
SETS = random_sets(300)


def test_an_empty_journal_that_was_made_beforehand_is_used(topic):
    topic.create(1, f"{topic.name}.streamcore", retention_ms=-1)
    topic.produce(SETS)
    topic.start("work", "-k", 3)
    assert topic.collect().result["items"] == len(SETS)


@pytest.mark.parametrize(("name", "value"), [("retention.ms", 604_800_000), ("retention.bytes", 10**9)])
def test_a_journal_that_would_be_trimmed_is_refused_with_its_setting(topic, name, value):
    topic.create(1)
    topic.create(1, f"{topic.name}.streamcore", **{name: value})
    assert f"Set its {name} to -1" in topic.run("produce", topic.file(lines(SETS))).error
    assert f"has {name}={value}" in topic.start("work", "-k", 3).ended().error
    assert not any(topic.ends())


def test_a_journal_that_has_been_trimmed_is_named(topic):
    topic.produce(SETS)
    journal = TopicPartition(f"{topic.name}.streamcore", 0)
    topic.admin(lambda admin: admin.delete_records({journal: RecordsToDelete(1)}))
    assert f'the first records of "{journal.topic}" have been deleted' in topic.collect().error


def test_produce_refuses_a_compacted_topic(topic):
    topic.create(1, cleanup_policy="compact")
    assert "Set its cleanup.policy to delete" in topic.run("produce", topic.file(lines(SETS))).error


def test_a_worker_does_not_bring_a_deleted_topic_back(topic):
    topic.produce(SETS, "--keep-open", "--partitions", 1)
    worker = topic.start("work", "-k", 3).says("working on")
    topic.admin(lambda admin: admin.delete_topics([topic.name]))
    worker.says("been deleted")
    time.sleep(3)  # The worker's clients ask about the topic every second.
    assert not topic.exists()


def test_a_revoked_login_is_not_taken_for_a_silent_broker(monkeypatch, caplog):
    monkeypatch.setattr(clusters, "_SILENT_SECONDS", 0)
    login = {
        "SECURITY_PROTOCOL": "SASL_PLAINTEXT",
        "SASL_USERNAME": broker.USER,
        "SASL_PASSWORD": broker.PASSWORD,
    }
    for name, value in login.items():
        monkeypatch.setenv(f"STREAMCORE_KAFKA_{name}", value)
    settings = ClientSettings.of(server().sasl_address)

    async def reconnect():
        async with clusters.Cluster(settings, patience=2) as cluster:
            settings.login["password"] = "no longer accepted"
            await cluster.create("never-made", 1, {})

    with pytest.raises(errors.KafkaError):
        asyncio.run(reconnect())
    assert "refused the SASL login. Still trying." in caplog.text
