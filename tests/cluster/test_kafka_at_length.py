"""Kafka jobs that take too long for every run of the tests."""

import numpy as np
from kafka_running import topic_fixture  # noqa: F401
from large_inputs import write_vectors
from running import run
from sklearn.metrics import pairwise_distances_argmin_min

from streamcore.connectors.kafka.journal import Journal
from streamcore.connectors.kafka.topics import TopicNames


def test_workers_pick_many_exemplars_among_near_neighbours(topic):
    path = write_vectors(topic.folder / "vectors.npy", 200_000, 32)
    assert topic.run("produce", path, "--partitions", 2).status == 0
    topic.start("work", "-k", 5000, "--memory", "256MB")
    result = topic.collect().result
    journal = topic.ask(lambda cluster: Journal(cluster, TopicNames(topic.name)).open())
    assert journal.jobs["default"].plan.by_neighbours and topic.spans(0) and topic.spans(1)

    vectors = np.load(path)

    def loss(ids):
        return (pairwise_distances_argmin_min(vectors, vectors[ids])[1] ** 2).mean()

    ours, on_one_machine = loss(result["ids"]), loss(run("select", path, "-k", 5000, "--json").result["ids"])
    at_random = loss(np.arange(5000))
    print(f"loss: {ours:.1f} on Kafka, {on_one_machine:.1f} by select, {at_random:.1f} at random")
    assert len(set(result["ids"])) == 5000 and ours <= 1.1 * on_one_machine < at_random
