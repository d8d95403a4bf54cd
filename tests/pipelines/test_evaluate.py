"""`evaluate` against each objective's definition."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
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
        ('{"vector": [1, 2, 3]}\n{"vector": [2, 2, 2]}\n', "the 2,000 items lack 2 of the picked records"),
        ('{"ids": [1.5]}', "each an integer or a string"),
    ],
)
def test_picks_that_cannot_be_used_are_refused(tmp_path, content, cause):
    (tmp_path / "picks").write_text(content)
    assert cause in run("evaluate", "rows.jsonl", "--picks", "picks").error


@pytest.mark.parametrize("ending", ["jsonl", "csv", "tsv", "parquet"])
@pytest.mark.parametrize("more", [(), ("--id-column", "name")])
def test_the_records_that_select_wrote_score_as_their_ids_do(tmp_path, ending, more):
    lines = (f"n{i},{x},{y},k{i % 20}\n" for i, (x, y, _) in enumerate(VECTORS))
    (tmp_path / "rows.csv").write_text("name,x,y,kind\n" + "".join(lines))
    ran = run("select", "rows.csv", "-k", 20, "-o", f"picks.{ending}", "--json", *more)
    (tmp_path / "result.json").write_bytes(ran.out)
    by_records, by_ids = (
        run("evaluate", "rows.csv", "--picks", picks, "--label-column", "kind", "--json", *more)
        for picks in (f"picks.{ending}", "result.json")
    )
    for key in ("k", "loss", "classes", "random"):
        assert by_records.result[key] == pytest.approx(by_ids.result[key], rel=1e-5)
    assert 'labels in column "kind"' in by_records.err


def test_picked_lines_count_once_each_however_often_the_input_repeats_them(tmp_path):
    (tmp_path / "sets.txt").write_text("1 2\n1 2\n1 2\n3 4 5\n6 7\n")
    (tmp_path / "picks.txt").write_text("1 2\n3 4 5\n1 2\n")
    found = run("evaluate", "sets.txt", "--picks", "picks.txt", "--json").result
    assert (found["k"], found["value"]) == (3, 5)


def test_ids_may_hold_spaces_and_commas(tmp_path):
    (tmp_path / "towns.csv").write_text('town,x\n"Paris, Texas",1.5\nNew York,2.5\nOslo,4.5\n')
    (tmp_path / "two.txt").write_text("Paris, Texas\nNew York\n")
    towns = run("evaluate", "towns.csv", "--id-column", "town", "--picks", "two.txt", "--json").result
    assert towns["loss"] == pytest.approx(4 / 3)


@pytest.mark.parametrize("picks", [pd.DataFrame(VECTORS[:5]), {0: [1.5]}, pa.table({"0": [1]}), VECTORS[:5]])
def test_a_table_of_picks_is_not_taken_for_the_names_of_its_columns(picks):
    with pytest.raises(streamcore.InputError, match="not the items themselves"):
        streamcore.evaluate(pd.DataFrame(VECTORS), picks)


def test_picked_records_may_stand_under_a_title(tmp_path):
    (tmp_path / "towns.csv").write_text("town,x\nParis,1.5\nRome,2.5\nOslo,4.5\n")
    (tmp_path / "two.csv").write_text("# Exported today\ntown,x\nParis,1.5\nRome,2.5\n")
    found = run("evaluate", "towns.csv", "--id-column", "town", "--picks", "two.csv", "--json").result
    assert found["loss"] == pytest.approx(4 / 3)
