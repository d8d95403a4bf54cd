"""Records picked by vectors from elsewhere, against picks from those vectors alone."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from running import run, spawn

import streamcore

VECTORS = np.random.default_rng(0).normal(size=(3000, 40)).astype(np.float32)
ROWS = [{"picture": f"{i}.png", "size": i % 7 or None} for i in range(len(VECTORS))]
LINES = [json.dumps(row) for row in ROWS]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rows.jsonl").write_text("\n".join(LINES))
    np.save("v.npy", VECTORS)


@pytest.mark.parametrize("flags", [(), ("--memory", "8MB"), ("--shuffle", "--certify")])
def test_the_records_of_the_vectors_picks_are_printed(flags):
    ids = run("select", "v.npy", "-k", 9, "--json", *flags).result["ids"]
    ran = run("select", "rows.jsonl", "--vectors", "v.npy", "-k", 9, *flags)
    assert ran.out.decode().splitlines() == [LINES[i] for i in ids]


def test_python_pairs_lists_frames_and_iterators():
    ids = streamcore.select(VECTORS, 5).ids
    for data, vectors in ((ROWS, VECTORS), (iter(ROWS), "v.npy"), (pd.DataFrame(ROWS), iter(VECTORS))):
        result = streamcore.select(data, 5, vectors=vectors)
        assert [row["picture"] for row in result.records] == [f"{i}.png" for i in ids]
    assert streamcore.select(range(3000), 5, vectors=VECTORS).records == ids


@pytest.mark.parametrize("count", [1500, 2999, 3001])
def test_other_lengths_are_refused(count):
    other = np.resize(VECTORS, (count, 40))
    np.save("v.npy", other)
    message = f"there are {count:,} vectors, but 3,000 records"
    assert message in run("select", "rows.jsonl", "--vectors", "v.npy", "-k", 5).error
    with pytest.raises(streamcore.InputError, match=message):
        streamcore.select(iter(ROWS), 5, vectors=iter(other))


def test_a_pipe_of_another_length_prints_nothing():
    ran = spawn("select", "-", "--vectors", "v.npy", "-k", 5, input="\n".join(LINES[1:]).encode())
    assert "there are 3,000 vectors, but 2,999 records" in ran.error


def test_a_bad_record_and_a_bad_vector_are_skipped_with_their_partners(tmp_path):
    vectors = VECTORS[:6].copy()
    vectors[4, 0] = np.nan
    np.save("v.npy", vectors)
    (tmp_path / "rows.jsonl").write_text("\n".join([LINES[0], "{broken", *LINES[2:6]]))
    result = run("select", "rows.jsonl", "--vectors", "v.npy", "-k", 1, "--on-error", "skip", "--json").result
    sound = vectors[[0, 2, 3, 5]]
    assert (result["items"], result["skipped"]) == (4, 2)
    assert result["loss"] == pytest.approx(
        ((sound - vectors[result["ids"]]) ** 2).sum(axis=1).mean(), rel=1e-4
    )


def test_the_report_shows_records_that_each_pick_stands_for(tmp_path):
    topics = ["rain"] * 30 + ["soup"] * 8 + ["<b>"] * 2
    (tmp_path / "notes.txt").write_text(
        "\n".join(f"{topic} and {topic}s, note {i}" for i, topic in enumerate(topics))
    )
    np.save("v.npy", np.array([[len(topic), ord(topic[0])] for topic in topics], float))
    for flags in (("--vectors", "v.npy", "--format", "text"), ("--format", "log"), ("--format", "text")):
        assert run("select", "notes.txt", "-k", 3, "--report", "page.html", *flags).status == 0
        rows = (tmp_path / "page.html").read_text().partition("<tbody>")[2].split("<tr>")[1:]
        shown = {}
        for row in rows:
            (topic,) = set(re.findall(r"(rain|soup|&lt;b&gt;) and", row))
            shown[topic] = int(re.search(r'"weight">(\d+)', row)[1]), len(set(re.findall(r"note \d+", row)))
        assert shown == {"rain": (30, 4), "soup": (8, 4), "&lt;b&gt;": (2, 2)}


@pytest.mark.parametrize("option", ["--initial", "--like", "--unlike"])
def test_records_that_are_not_in_the_input_get_an_error_that_asks_for_their_vectors(option, tmp_path):
    (tmp_path / "had.jsonl").write_text('{"text": "Where is my parcel?"}\n')
    error = run("select", "rows.jsonl", "--vectors", "v.npy", "-k", 2, option, "had.jsonl").error
    assert "had.jsonl" in error and "1 of its records" in error and "a file of their vectors" in error


@pytest.mark.parametrize("ending", ["jsonl", "csv", "parquet", "arrow"])
@pytest.mark.parametrize("named", [(), ("--id-column", "picture")])
def test_earlier_picks_are_looked_up_in_the_input(ending, named):
    frame = pd.DataFrame(ROWS).fillna(0)
    frame.to_csv("rows.csv", index=False)
    frame.to_parquet("rows.parquet", row_group_size=700)
    frame.to_feather("rows.arrow")
    given = (f"rows.{ending}", "--vectors", "v.npy", "--json", *named)
    first = run("select", *given, "-k", 9, "-o", f"first.{ending}").result
    np.save("first.npy", VECTORS[[int(str(label).removesuffix(".png")) for label in first["ids"]]])
    by_records, by_vectors = (
        run("select", *given, "-k", 9, "--initial", f"first.{each}").result for each in (ending, "npy")
    )
    assert (by_records["ids"], by_records["loss"]) == (by_vectors["ids"], pytest.approx(by_vectors["loss"]))
    assert not set(first["ids"]) & set(by_records["ids"])
    scored = run("evaluate", *given, "--picks", f"first.{ending}").result
    assert scored["loss"] == pytest.approx(first["loss"], rel=1e-5)


def test_edited_picks_are_matched_by_their_ids():
    pd.DataFrame({"label": ["cat", "dog"], "picture": ["7.png", "2999.png"]}).to_csv("done.csv", index=False)
    given = ("select", "rows.jsonl", "--vectors", "v.npy", "-k", 2, "--like", "done.csv", "--json")
    assert "pass --id-column" in run(*given).error
    assert sorted(run(*given, "--id-column", "picture").result["ids"]) == ["2999.png", "7.png"]


def test_vectors_of_another_width_get_an_error_that_names_both():
    np.save("had.npy", VECTORS[:3, :7])
    error = run("select", "rows.jsonl", "--vectors", "v.npy", "-k", 2, "--initial", "had.npy").error
    assert "40 numbers" in error and "7 numbers" in error


@pytest.mark.parametrize("form", ["frame", "frame with an index", "texts", "rows"])
@pytest.mark.parametrize("option", ["initial", "unlike", "like"])
def test_python_looks_up_the_datas_own_records_in_their_vectors(form, option):
    import pandas as pd

    vectors = np.random.default_rng(0).normal(size=(3000, 8))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    texts = [f"text {i}" for i in range(3000)]
    rows = [2900, 3, 17]
    if form.startswith("frame"):
        data = pd.DataFrame({"text": texts}, index=range(5000, 2000, -1) if "index" in form else None)
        some = data.iloc[rows]
    else:
        data = texts if form == "texts" else [{"text": text} for text in texts]
        some = [data[row] for row in rows]
    expected = streamcore.select(data, 5, vectors=vectors, memory="8MB", **{option: vectors[sorted(rows)]})
    found = streamcore.select(data, 5, vectors=vectors, memory="8MB", **{option: some})
    assert (found.ids, found.items) == (expected.ids, 3000)
