"""Constraints and graphs through Kafka. Values are worked out again from the rows."""

import json
from collections import Counter

import numpy as np
import pytest
from kafka_running import covered, random_sets, topic_fixture  # noqa: F401

COUNT = 1500
RANDOM = np.random.default_rng(1)
ROWS = [
    {
        "tags": members,
        "point": [round(RANDOM.normal(), 3), round(100 * RANDOM.normal(), 3)],
        "price": int(RANDOM.integers(1, 9)),
        "lang": str(RANDOM.choice(["de", "en", "fr"], p=[0.05, 0.9, 0.05])),
        "quality": round(RANDOM.random(), 3),
    }
    for members in random_sets(COUNT)
]


def jsonl(rows):
    return "".join(json.dumps(row) + "\n" for row in rows)


def tags(ids):
    return [ROWS[i]["tags"] for i in ids]


def test_all_at_once_on_a_topic_of_someone_elses(topic):
    topic.create(2)
    sent = topic.send(ROWS, partitions=2)
    topic.run("close")
    known = topic.file(jsonl({"tags": row["tags"]} for row in ROWS[:50]))
    limits = "--cost-column", "price", "--budget", 25, "--group-column", "lang", "--per-group", 3
    scores = "--score-column", "quality", "--score-weight", 5
    topic.start("work", "-k", 8, "--column", "tags", *limits, *scores, "--initial", known)
    result = topic.collect().result
    picks = [sent[place] for place in result["ids"]]
    assert (
        sum(row["price"] for row in picks) <= 25 and max(Counter(row["lang"] for row in picks).values()) == 3
    )
    added = covered(row["tags"] for row in picks + ROWS[:50]) - covered(tags(range(50)))
    assert result["value"] == pytest.approx(added + 5 * sum(row["quality"] for row in picks))


def test_a_graph_comes_whole_and_its_initial_nodes_are_looked_up(topic):
    edges = (400 * np.random.default_rng(2).random((1500, 2)) ** 2).astype(int).tolist()
    path = topic.file("".join(f"n{a} n{b}\n" for a, b in edges))
    assert topic.run("produce", path, "--format", "edges", "--keep-open").status == 0
    assert "must come whole" in topic.run("produce", path, "--format", "edges").error
    topic.run("close")
    topic.start("work", "-k", 4, "--initial", topic.file("n0\nn1\n"))
    result = topic.collect().result

    def reach(nodes):
        return covered(edge for edge in edges if set(edge) & set(nodes))

    assert result["value"] == reach([0, 1, *(int(label[1:]) for label in result["ids"])]) - reach([0, 1])
