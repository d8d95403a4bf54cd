"""Every constraint through Kafka, as jobs on one topic. Values are worked out again from the rows."""

from collections import Counter

import numpy as np
import pytest
from kafka_running import Topic, covered
from running import run
from test_kafka_constraints import COUNT, ROWS, jsonl, tags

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
