"""`label_column`: a round of labelling, and the accuracy that `evaluate` reports."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from running import run, spawn
from sklearn.linear_model import LogisticRegression

import streamcore
from streamcore.connectors import extras

RANDOM = np.random.default_rng(0)
POINTS = RANDOM.uniform(-1, 1, (1500, 2)).round(4)
CLASSES = (POINTS[:, 0] > 0).astype(int)
DONE = np.arange(1500) >= 1440
"""The labelled records come last, so that no reader sees a label among its first ones."""
PARTLY = pd.DataFrame({"x": POINTS[:, 0], "y": POINTS[:, 1], "label": np.where(DONE, CLASSES, np.nan)})


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_picks_are_unlabelled_and_near_the_boundary():
    result = streamcore.select(PARTLY, 20, label_column="label")
    by_initial = streamcore.select(POINTS, 20, initial=POINTS[DONE])
    assert not DONE[result.ids].any() and result.items == 1440
    assert np.abs(POINTS[result.ids, 0]).mean() < 0.4 * np.abs(POINTS[by_initial.ids, 0]).mean()
    assert np.ptp(POINTS[result.ids, 1]) > 1.5
    assert "60 of the 1,500 records have a label, in 2 classes" in result.notices[0]
    assert len(streamcore.select(PARTLY, "10%", label_column="label").ids) == 150


def test_with_no_labels_it_is_plain_select():
    result = streamcore.select(PARTLY.assign(label=None), 20, label_column="label")
    assert result.to_dict() == streamcore.select(POINTS, 20).to_dict()


def test_a_missing_label_may_be_written_in_any_usual_way():
    expected = streamcore.select(PARTLY, 10, label_column="label").ids
    PARTLY.to_csv("empty.csv", index=False)
    PARTLY.to_csv("na.csv", index=False, na_rep="NA")
    PARTLY.to_json("null.jsonl", orient="records", lines=True)
    PARTLY.astype({"label": "Int64"}).to_parquet("integers.parquet")
    np.save("array.npy", PARTLY.to_numpy())
    with open("absent.jsonl", "w") as file:
        file.writelines(json.dumps(row.dropna().to_dict()) + "\n" for _, row in PARTLY.iterrows())
    flags = ("-k", 10, "--json", "--label-column")
    for name in ("empty.csv", "na.csv", "null.jsonl", "integers.parquet", "absent.jsonl"):
        assert run("select", name, *flags, "label", "--workers", 1).result["ids"] == expected, name
    assert run("select", "array.npy", *flags, 3).result["ids"] == expected
    with open("empty.csv") as file:
        assert spawn("select", "-", *flags, "label", input=file.read().encode()).result["ids"] == expected
    rows = iter(PARTLY.to_dict("records"))
    assert streamcore.select(rows, 10, label_column="label").ids == expected


def test_texts_that_are_compared_by_words_start_from_the_labelled_ones():
    rows = {"text": ["red fox den", "red fox", "blue jay", "owl"], "label": ["a", None, None, "b"]}
    result = streamcore.select(rows, 1, label_column="label")
    assert (result.ids, result.value) == ([2], 2) and "embed=True" in result.notices[0]


def test_labels_beyond_the_memory_are_sampled_with_every_class():
    points = RANDOM.normal(size=(9000, 64)).astype(np.float32)
    labels = np.where(np.arange(9000) < 8000, points[:, 0] > 0, np.nan)
    labels[7777] = 2
    result = streamcore.select({"x": points, "c": labels}, 10, label_column="c", memory="16MB")
    assert min(result.ids) >= 8000 and re.search(r"a sample of .* in 3 classes", result.notices[0])


def test_what_cannot_be_done_is_refused(monkeypatch):
    PARTLY.to_csv("partly.csv", index=False)
    PARTLY.assign(label=CLASSES).to_csv("whole.csv", index=False)
    flags = ("-k", 5, "--label-column", "label")
    assert "every record has a label" in run("select", "whole.csv", *flags).error
    assert "Leave out --save" in run("select", "partly.csv", *flags, "--save", "state").error
    monkeypatch.setattr(extras, "find_spec", lambda name: name != "sklearn")
    assert 'needs the extra "labels"' in run("select", "partly.csv", *flags).error
    found = streamcore.evaluate("whole.csv", range(9), label_column="label")
    assert (found.classes, found.accuracy) == (1, None) and 'the extra "labels"' in found.notices[0]


def blobs(count, seed):
    """Vectors whose mean squared distance from their middle is about 1, as the model's features have."""
    random = np.random.default_rng(seed)
    classes = random.integers(8, size=count)
    vectors = np.eye(8)[classes] + 0.45 * random.normal(size=(count, 8))
    vectors /= np.sqrt(7 / 8 + 8 * 0.45**2)
    return pd.DataFrame(vectors, columns=list("abcdefgh")).assign(label=[f"c{each}" for each in classes])


def accuracy(train, test):
    model = LogisticRegression(C=10).fit(train.drop(columns="label"), train.label)
    return model.score(test.drop(columns="label"), test.label)


def test_the_accuracies_are_those_of_scikit_learn_on_the_same_records():
    train, test = blobs(800, 1), blobs(1000, 2)
    found = streamcore.evaluate(train, range(60), label_column="label", test=test)
    assert found.accuracy == pytest.approx(accuracy(train[:60], test), abs=0.005)
    assert found.accuracy_of_all == pytest.approx(accuracy(train, test), abs=0.005)
    draws = [accuracy(train.sample(60, random_state=seed), test) for seed in range(20)]
    assert found.random.accuracy == pytest.approx(np.mean(draws), abs=2 * np.std(draws))
    assert 0.25 * np.std(draws) < found.random.accuracy_spread < 3 * np.std(draws)

    train.to_csv("train.csv", index=False)
    test[test.columns[::-1]].to_parquet("test.parquet")
    np.savetxt("picks", range(60), "%d")
    flags = ("train.csv", "--picks", "picks", "--label-column", "label", "--test", "test.parquet")
    printed = run("evaluate", *flags, "--json").result
    assert (printed["accuracy"], printed["random"]["accuracy"]) == (found.accuracy, found.random.accuracy)
    assert f"{found.random.accuracy:.1%} ± " in run("evaluate", *flags).out.decode()

    apart = streamcore.evaluate(
        train[["label"]],
        range(60),
        label_column="label",
        vectors=train.drop(columns="label").to_numpy(),
        test=test[["label"]],
        test_vectors=test.drop(columns="label").to_numpy(),
        params={"metric": "euclidean"},
    )
    assert apart.accuracy == found.accuracy


def test_records_that_are_held_out_are_never_trained_on():
    """Each text has a word of its own and a random label, so only a leak could beat a coin."""
    rows = {"text": [f"word{i}" for i in range(1000)], "label": RANDOM.integers(2, size=1000)}
    found = streamcore.evaluate(rows, range(700), label_column="label")
    assert (found.trained, found.tested) == (800, 200)
    assert max(found.accuracy, found.random.accuracy, found.accuracy_of_all) < 0.6
    assert streamcore.evaluate(rows, range(700), label_column="label", test=rows).accuracy_of_all == 1


def test_the_report_follows_the_picks_in_their_order(tmp_path):
    train, test = blobs(400, 1), blobs(400, 2)
    order = RANDOM.permutation(400)[:64]
    name = "<b>label"
    renamed = (frame.rename(columns={"label": name}) for frame in (train, test))
    streamcore.evaluate(next(renamed), order, label_column=name, test=next(renamed), report="page.html")
    page = (tmp_path / "page.html").read_text()
    drawn = dict(re.findall(r"<tr><td>(\d+)</td><td>([\d.]+)%", page))
    assert list(drawn) == ["2", "4", "8", "16", "32", "64"] and name not in page
    assert float(drawn["32"]) == pytest.approx(100 * accuracy(train.iloc[order[:32]], test), abs=1)
