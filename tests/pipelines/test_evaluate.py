"""`evaluate` against each objective's definition."""

import json

import numpy as np
import pytest
from plain import SET_FUNCTIONS, instance
from running import run, spawn

import streamcore
from streamcore.results import evaluation

VECTORS = np.random.default_rng(0).normal(size=(2000, 3)).round(3)
ROWS = [{"name": f"n{i}", "vector": row.tolist(), "kind": i % 20} for i, row in enumerate(VECTORS)]


def loss(ids):
    return ((VECTORS[:, None] - VECTORS[ids]) ** 2).sum(axis=2).min(axis=1).mean()


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rows.jsonl").write_text("\n".join(map(json.dumps, ROWS)))


@pytest.mark.parametrize("name", SET_FUNCTIONS)
def test_any_subset_gets_the_value_of_the_definition(name):
    items, options, value = instance(name, 30)
    assert streamcore.evaluate(items, [17, 3, 4], **options).value == pytest.approx(value([17, 3, 4]))


def test_spread_is_scored_by_the_radius_among_all_items():
    found = streamcore.evaluate(iter(np.arange(101.0)[:, None]), [10, 70], objective="spread")
    assert found.radius == 30 < found.random.radius


def test_ids_classes_and_random_subsets(tmp_path):
    ids = [5, 25, 45, 6, 7, 8, 9, 10, 11, 1999]
    (tmp_path / "picks").write_text("".join(f"n{i}\r\n" for i in [*ids, 5]))
    flags = ("--picks", "picks", "--id-column", "name", "--label-column", "kind", "--json")
    ran = run("evaluate", "rows.jsonl", *flags)
    found = ran.result
    assert (found["loss"], found["classes"], found["k"]) == (pytest.approx(loss(ids), rel=1e-5), 8 / 20, 10)
    assert "repeat an id 1 time" in ran.err
    draws = [np.random.default_rng(seed).choice(2000, 10, replace=False) for seed in range(50)]
    assert found["random"]["loss"] == pytest.approx(np.mean([loss(draw) for draw in draws]), rel=0.2)
    assert found["random"]["classes"] == pytest.approx(1 - 0.95**10, abs=0.06)
    assert spawn("evaluate", "-", *flags, input=(tmp_path / "rows.jsonl").read_bytes()).result == found
    assert run("evaluate", "rows.jsonl", *flags, "--seed", 1).result["random"] != found["random"]


def test_a_result_of_select_scores_what_it_claimed_and_beats_random(tmp_path):
    ran = run("select", "rows.jsonl", "-k", 20, "--json")
    (tmp_path / "result.json").write_bytes(ran.out)
    found = run("evaluate", "rows.jsonl", "--picks", "result.json", "--json").result
    assert (found["value"], found["loss"]) == pytest.approx(
        (ran.result["value"], ran.result["loss"]), rel=1e-5
    )
    assert found["loss"] < 0.8 * found["random"]["loss"] and "classes" not in found
    assert streamcore.evaluate("rows.jsonl", ran.result["ids"]).to_dict() == found
    table = run("evaluate", "rows.jsonl", "--picks", "result.json").out.decode().splitlines()
    assert [float(cell) for cell in table[3].split()[1:]] == pytest.approx(
        [found["loss"], found["random"]["loss"]]
    )


def test_the_random_subsets_do_not_depend_on_the_batches():
    whole, piecemeal = streamcore.evaluate(VECTORS, range(50)), streamcore.evaluate(iter(VECTORS), range(50))
    assert piecemeal.random == pytest.approx(whole.random)
    assert streamcore.evaluate(ROWS, range(50), vectors=VECTORS).loss == pytest.approx(whole.loss)


def test_too_many_distances_are_estimated_on_a_sample(monkeypatch):
    monkeypatch.setattr(evaluation, "_MOST_DISTANCES", 10_000)
    monkeypatch.setattr(evaluation, "_LEAST_SAMPLE", 100)
    found = streamcore.evaluate(VECTORS, range(10))
    assert found.estimated and 1e-4 < abs(found.loss / loss(range(10)) - 1) < 0.1


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1\n2000\n-1\n", 'none of the 2,000 items has the id "2000", nor 1 more'),
        ("\n", "there are no picks"),
        ('{"vector": [1]}\n{"vector": [2]}\n', "neither a list of ids nor a result"),
        ('{"ids": [1.5]}', "each an integer or a string"),
    ],
)
def test_picks_that_cannot_be_used_are_refused(tmp_path, content, cause):
    (tmp_path / "picks").write_text(content)
    assert cause in run("evaluate", "rows.jsonl", "--picks", "picks").error
