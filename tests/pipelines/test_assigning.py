"""`--assign` and `result.assign`, against every distance taken one by one."""

import dataclasses
import doctest
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from running import run, spawn

from benchmarks import reference
from benchmarks.data import mixture
from streamcore import InputError, Result, Selector, select

ROWS = mixture(6000, 24)
READERS = {
    "csv": pd.read_csv,
    "tsv.gz": lambda path: pd.read_csv(path, sep="\t"),
    "jsonl": lambda path: pd.read_json(path, lines=True),
    "parquet": pd.read_parquet,
}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("rows.npy", ROWS)


def distances(rows, centres):
    return reference.distances(rows.astype(float), centres.astype(float))


def check(table, result):
    far = distances(ROWS, ROWS[result["ids"]])
    assert list(table) == ["id", "pick", "distance"]
    assert table["id"].tolist() == list(range(len(ROWS)))
    assert (table["pick"] == np.array(result["ids"])[far.argmin(axis=1)]).mean() >= 0.99
    named = np.square(ROWS - ROWS[table["pick"]], dtype=float).sum(axis=1)
    assert table["distance"].to_numpy() == pytest.approx(named, rel=1e-4)
    assert result["loss"] == pytest.approx(table["distance"].mean())
    assert result["weights"] == table["pick"].value_counts()[result["ids"]].tolist()
    assert not result["estimated"] and result["value"] == pytest.approx(sum(result["gains"]))


@pytest.mark.parametrize("ending", READERS)
def test_each_record_gets_a_row_and_the_loss_becomes_their_mean(ending):
    result = run(
        "select", "rows.npy", "-k", 600, "--memory", "8MB", "--assign", f"a.{ending}", "--json"
    ).result
    check(READERS[ending](f"a.{ending}"), result)


def test_a_pipe_is_assigned_to_more_picks_than_fit_in_memory():
    with open("rows.npy", "rb") as file:
        arguments = ("select", "-", "-k", 4500, "--memory", "4MB", "--assign", "a.csv", "--json")
        result = spawn(*arguments, input=file.read()).result
    check(pd.read_csv("a.csv"), result)


@pytest.mark.parametrize("ending", READERS)
def test_ids_that_are_text_stay_text(ending):
    names = ['a,"b"', "two\nlines", "é\t"]
    with open("in.jsonl", "w") as file:
        file.writelines(
            json.dumps({"name": n, "v": [x, 0.5]}) + "\n" for n, x in zip(names, (0, 1, 3), strict=True)
        )
    assert run("select", "in.jsonl", "-k", 1, "--id-column", "name", "--assign", f"a.{ending}").status == 0
    table = READERS[ending](f"a.{ending}")
    assert (table["id"].tolist(), set(table["pick"])) == (names, {names[1]})
    assert table["distance"].tolist() == pytest.approx([1, 0, 4])


def test_what_cannot_be_assigned_is_refused_and_nothing_is_written(tmp_path):
    (tmp_path / "sets").write_text("1 2 3\n4\n")
    assert "coverage has none" in run("select", "sets", "-k", 1, "--assign", "a.csv").error
    assert "End it in .csv" in run("select", "rows.npy", "-k", 1, "--assign", "a.txt").error
    assert "two outputs" in run("select", "rows.npy", "-k", 1, "--assign", "a.csv", "-o", "a.csv").error
    assert sorted(path.name for path in tmp_path.iterdir()) == ["rows.npy", "sets"]
    with pytest.raises(InputError, match="cannot assign"):
        select([{1}, {2}], 1).assign([{1}])
    with pytest.raises(InputError, match="vectors of 24 numbers"):
        select(ROWS[:9], 2).assign(np.ones((2, 3)))


def test_items_that_an_initial_item_serves_count_for_no_pick():
    np.save("had.npy", ROWS[:500])
    result = run("select", "rows.npy", "-k", 50, "--initial", "had.npy", "--assign", "a.csv", "--json").result
    far = distances(ROWS, ROWS[[*range(500), *result["ids"]]])
    assert result["loss"] == pytest.approx(far.min(axis=1).mean(), rel=1e-5)
    assert result["weights"] == np.bincount(far.argmin(axis=1))[500:].tolist()


def test_python_assigns_new_rows_by_the_selections_metric_and_columns():
    frame = pd.DataFrame(ROWS[:300, :3], columns=list("xyz")).assign(name=[f"n{i}" for i in range(300)])
    selector = Selector(7, id_column="name", params={"metric": "cosine"}, on_error="skip")
    selector.update(frame)
    result, new = selector.result(), ROWS[300:400, :3].copy()
    new[5] = np.inf
    picks, far = result.assign(pd.DataFrame(new, columns=list("xyz")))
    assert picks[5] is None and np.isnan(far[5])

    def unit(rows):
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)

    truth = distances(unit(np.delete(new, 5, axis=0)), unit(ROWS[[int(name[1:]) for name in result.ids], :3]))
    assert np.delete(picks, 5).tolist() == [result.ids[i] for i in truth.argmin(axis=1)]
    assert np.delete(far, 5) == pytest.approx(truth.min(axis=1), abs=1e-6)


def nearest(rows, picked, ids):
    far = distances(rows, picked)
    return [ids[i] for i in far.argmin(axis=1)], pytest.approx(far.min(axis=1), abs=1e-4, rel=1e-4)


def assigned(result, data):
    return tuple(array.tolist() for array in result.assign(data))


@pytest.mark.parametrize("name", ["t.npy", "t.csv", "bare.csv", "t.jsonl", "t.parquet"])
def test_the_result_for_a_path_assigns_files_and_python_data(name):
    rows = ROWS[:200, :3].astype(float).round(3)
    frame = pd.DataFrame(rows, columns=list("xyz"))
    np.save("t.npy", rows)
    frame.to_csv("t.csv", index=False)
    frame.to_csv("bare.csv", index=False, header=False)
    frame.to_json("t.jsonl", orient="records", lines=True)
    frame.to_parquet("t.parquet")
    result = select(name, 5)
    truth = nearest(rows, rows[result.ids], result.ids)
    assert assigned(result, name) == assigned(result, rows) == assigned(result, frame) == truth
    with pytest.raises(InputError, match="vectors of 3 numbers"):
        result.assign(ROWS)


def test_a_selection_by_a_file_of_vectors_assigns_vectors(tmp_path):
    np.save("few.npy", rows := ROWS[:50])
    (tmp_path / "texts").write_text("some words\n" * 50)
    result = select("texts", 4, vectors="few.npy")
    assert (
        assigned(result, "few.npy") == assigned(result, rows) == nearest(rows, rows[result.ids], result.ids)
    )


@pytest.mark.parametrize("had_holes", [False, True])
@pytest.mark.parametrize("from_file", [False, True])
def test_a_hole_in_a_new_row_is_the_mean_of_the_selections_column(had_holes, from_file):
    frame = pd.DataFrame(ROWS[:200, :3] + 50, columns=list("xyz"), dtype=float)
    frame.loc[: 9 if had_holes else -1, "y"] = np.nan
    frame.to_csv("t.csv", index=False)
    new = pd.DataFrame({"z": [50.0, 51.0], "x": [np.nan, 99.0], "y": [49.0, np.nan]})
    new.to_csv("new.csv", index=False)
    result = select("t.csv" if from_file else frame, 5)
    picked = frame.fillna(frame.mean()).to_numpy()[result.ids]
    truth = nearest(new.fillna(frame.mean())[list("xyz")].to_numpy(), picked, result.ids)
    assert assigned(result, new) == assigned(result, "new.csv") == truth
    with pytest.raises(InputError, match='column "x"'):
        select(frame.dropna(), 5, on_error="stop").assign(new)


@pytest.mark.parametrize("from_file", [False, True])
def test_all_columns_scales_new_rows_as_it_scaled_the_selections(from_file):
    i = np.arange(60)
    days = pd.Series(pd.Timestamp("2024-01-13") + pd.to_timedelta(i * 7 % 11, "D"))
    frame = pd.DataFrame({"price": 1000.0 * ROWS[:60, 0], "site": np.array(list("abc"))[i % 3]})
    frame = frame.assign(paid=i % 4 > 0, day=days.dt.strftime("%Y-%m-%d"))
    frame.to_csv("t.csv", index=False)
    frame[:7].to_csv("new.csv", index=False)
    numbers = np.column_stack([frame["price"], frame["paid"], i * 7 % 11]).astype(float)
    sites = pd.get_dummies(frame["site"]).to_numpy(float)
    rows = np.hstack([numbers / numbers.std(axis=0), sites / np.sqrt(sites.var(axis=0).sum())])
    result = select("t.csv" if from_file else frame, 6, all_columns=True)
    truth = nearest(rows[:7], rows[result.ids], result.ids)
    assert assigned(result, frame[:7]) == truth
    assert assigned(result, "new.csv") == truth
    assert assigned(result, frame[:7].assign(day=days[:7])) == truth


def test_a_result_that_can_assign_is_still_plain_data():
    result = select(ROWS[:50], 3)
    assert pickle.loads(pickle.dumps(result)) == result
    json.dumps(dataclasses.asdict(dataclasses.replace(result, records=[])))
    (examples,) = doctest.DocTestFinder().find(Result.assign)
    outcome = doctest.DocTestRunner().run(examples)
    assert outcome.attempted > outcome.failed == 0
