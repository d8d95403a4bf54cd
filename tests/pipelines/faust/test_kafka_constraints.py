"""Every constraint through Kafka, as jobs on one topic. Values are worked out again from the rows."""

import json
from collections import Counter

import numpy as np
import pytest
from kafka_running import Topic, covered, random_sets, topic_fixture  # noqa: F401
from running import run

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
POINTS = np.array([row["point"] for row in ROWS])
SCALE = ("--scale", "standard", "--param", "center=0,0", "--param", "spread=1,100")
JOBS = {
    # `produce` reads the tags and the price. The jobs that want other columns parse the records again.
    "budget": ("--cost-column", "price", "--budget", 25),
    "quota": ("--group-column", "lang", "--per-group", 3),
    "score": ("-k", 8, "--score-column", "quality", "--score-weight", 5),
    "mix": ("-k", 8, "--mix", "1:coverage:tags", "--mix", "4:logdet:point", "--param", "bandwidth=5000"),
    "scale": ("-k", 8, "--column", "point", *SCALE, "--block-size", 200),
    "initial": ("-k", 8, "--initial", "known.jsonl"),
}


def jsonl(rows):
    return "".join(json.dumps(row) + "\n" for row in rows)


def tags(ids):
    return [ROWS[i]["tags"] for i in ids]


@pytest.fixture(scope="module")
def jobs(tmp_path_factory):
    with Topic(tmp_path_factory.mktemp("constraints")) as topic:
        topic.path = topic.file(jsonl(ROWS), ".jsonl")
        topic.known = run("select", topic.path, "--column", "tags", "-k", 5, "--json").result["ids"]
        (topic.folder / "known.jsonl").write_text(jsonl({"tags": members} for members in tags(topic.known)))
        ran = topic.run(
            "produce", topic.path, "--column", "tags", "--cost-column", "price", "--partitions", 2
        )
        assert ran.status == 0, ran.err
        for job, options in JOBS.items():
            topic.start("work", *options, "--job", job)
        yield topic


def answer(jobs, job):
    result = jobs.collect("--job", job).result
    assert result["items"] == COUNT and result["blocks"] > 4
    return result


def replayed(jobs, job):
    return run("select", jobs.path, "--column", "tags", *JOBS[job], "--json").result


def test_a_budget_is_kept(jobs):
    result = answer(jobs, "budget")
    assert result["cost"] == sum(ROWS[i]["price"] for i in result["ids"]) <= 25
    assert result["value"] == covered(tags(result["ids"])) >= 0.95 * replayed(jobs, "budget")["value"]
    assert result["guarantee"]["factor"] is None


def test_quotas_are_met(jobs):
    result = answer(jobs, "quota")
    assert Counter(ROWS[i]["lang"] for i in result["ids"]) == {"de": 3, "en": 3, "fr": 3}
    assert result["value"] == covered(tags(result["ids"])) and "cost" not in result
    assert jobs.run("collect", "--job", "quota").out.decode() == jsonl(ROWS[i] for i in result["ids"])


def test_scores_are_added(jobs):
    result = answer(jobs, "score")
    scores = sum(ROWS[i]["quality"] for i in result["ids"])
    assert result["value"] == pytest.approx(covered(tags(result["ids"])) + 5 * scores)
    assert result["value"] >= 0.95 * replayed(jobs, "score")["value"]


def test_a_mix_sums_its_parts(jobs):
    result = answer(jobs, "mix")
    picks = POINTS[result["ids"]]
    kernel = np.exp(-((picks[:, None] - picks) ** 2).sum(axis=2) / 5000)
    assert result["value"] == pytest.approx(
        covered(tags(result["ids"])) + 4 * np.linalg.slogdet(np.eye(8) + kernel)[1]
    )


def test_scaled_exemplars_have_weights(jobs):
    result, scaled = answer(jobs, "scale"), POINTS / [1, 100]
    distances = ((scaled[:, None] - scaled[result["ids"]]) ** 2).sum(axis=2)
    assert result["loss"] == pytest.approx(distances.min(axis=1).mean(), rel=1e-4)
    assert result["weights"] == np.bincount(distances.argmin(axis=1)).tolist()
    error = (
        jobs.start("work", "-k", 8, "--column", "point", "--scale", "standard", "--job", "other")
        .ended()
        .error
    )
    assert "--param center=VALUE --param spread=VALUE" in error


def test_picks_add_to_the_initial_items(jobs):
    result = answer(jobs, "initial")
    assert not set(result["ids"]) & set(jobs.known)
    assert result["value"] == covered(tags(result["ids"] + jobs.known)) - covered(tags(jobs.known))
    assert "the same --initial" in jobs.start("work", "-k", 8, "--job", "initial").ended().error


def test_examples_a_share_and_a_radius_mean_what_they_mean_in_select(jobs):
    like, other = (
        jobs.file(jsonl({"point": row["point"]} for row in ROWS[i : i + 3]), ".jsonl") for i in (0, 3)
    )
    runs = {
        "like": ("--column", "point", "-k", 6, "--like", like, "--unlike", other),
        "until": ("--column", "tags", "--until", "80%"),
        "spread": ("--column", "point", "-k", 4, "--objective", "spread"),
    }
    for job, options in runs.items():
        jobs.start("work", *options, "--block-size", 200, "--job", job)
    ours = {job: answer(jobs, job) for job in runs}
    theirs = {job: run("select", jobs.path, *options, "--json").result for job, options in runs.items()}
    assert ours["like"]["value"] == pytest.approx(theirs["like"]["value"], rel=0.01)
    assert covered(tags(ours["until"]["ids"])) >= 0.8 * covered(tags(range(COUNT)))
    assert len(ours["until"]["ids"]) <= 1.05 * len(theirs["until"]["ids"])
    radius = np.linalg.norm(POINTS[:, None] - POINTS[ours["spread"]["ids"]], axis=2).min(axis=1).max()
    assert ours["spread"]["radius"] - 1e-6 <= radius <= ours["spread"]["radius_bound"]
    second = jobs.start(
        "work", *runs["like"][:4], "--like", other, "--unlike", other, "--block-size", 200, "--job", "like"
    )
    assert f"--like {like}" in second.ended().error


def test_initial_items_are_read_by_the_jobs_columns_and_not_by_those_of_produce(jobs):
    known = jobs.file(jsonl({"point": row["point"]} for row in ROWS[:3]), ".jsonl")
    jobs.start(
        "work", "-k", 8, "--column", "point", "--initial", known, "--block-size", 200, "--job", "points"
    )
    result = answer(jobs, "points")
    distances = ((POINTS[:, None] - POINTS[[0, 1, 2, *result["ids"]]]) ** 2).sum(axis=2)
    assert result["loss"] == pytest.approx(distances.min(axis=1).mean(), rel=1e-4)


def test_all_at_once_on_a_topic_of_someone_elses(topic):
    topic.create(2)
    sent = topic.send(ROWS, partitions=2)
    topic.run("close")
    known = topic.file(jsonl({"tags": row["tags"]} for row in ROWS[:50]))
    topic.start(
        "work", "--column", "tags", *JOBS["budget"], *JOBS["quota"], *JOBS["score"], "--initial", known
    )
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
