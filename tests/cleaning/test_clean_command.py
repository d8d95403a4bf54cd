"""What `clean` and `select --clean` read and write."""

import csv
import gzip
import json
import random
import re
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from dirty import change_words, prose
from running import run, spawn

import streamcore

_rng = random.Random(3)
FIRST, SECOND, THIRD = (prose(_rng, 40) for _ in range(3))
TEXTS = [FIRST, SECOND, FIRST, None, change_words(_rng, SECOND, 0.02), THIRD]
ROWS = [{"name": f"r{at}", "text": text, "stars": at} for at, text in enumerate(TEXTS)]
KEPT = [0, 1, 5]


@pytest.fixture(autouse=True)
def among_the_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_lines("rows.jsonl", ROWS)


def write_lines(path, rows):
    Path(path).write_text("".join(json.dumps(row) + "\n" for row in rows))


def read_rows(path):
    if path.endswith(".parquet"):
        return pq.read_table(path).to_pylist()
    with open(path, newline="") as file:
        return list(csv.DictReader(file) if path.endswith(".csv") else map(json.loads, file))


@pytest.mark.parametrize("name", ["odd.jsonl", "odd.csv", "odd.txt"])
def test_kept_records_come_out_exactly_as_they_stood(name):
    header, spell = {
        "odd.jsonl": ("", lambda text: f'{{ "text" :"{text}\\u00e9",  "n": 1.50 }}\r\n'),
        "odd.csv": ("n;text\r\n", lambda text: f'01;"{text}\n""é"""\r\n'),
        "odd.txt": ("", lambda text: f"  {text}\t\n"),
    }[name]
    records = [spell(text or FIRST) for text in TEXTS]
    Path(name).write_bytes((header + "".join(records)).encode())
    expected = (header + "".join(records[at] for at in KEPT)).encode()
    assert run("clean", name).out == expected
    run("clean", name, "-o", f"clean-{name}.gz")
    assert gzip.decompress(Path(f"clean-{name}.gz").read_bytes()) == expected


@pytest.mark.parametrize(
    ("source", "target"), [("jsonl", "parquet"), ("parquet", "parquet"), ("parquet", "jsonl")]
)
def test_kept_records_are_written_in_the_format_of_the_name(source, target):
    pq.write_table(pa.Table.from_pylist(ROWS), "rows.parquet")
    assert run("clean", f"rows.{source}", "-o", f"kept.{target}").status == 0
    assert read_rows(f"kept.{target}") == [ROWS[at] for at in KEPT]


def test_vectors_come_out_as_vectors():
    vectors = np.array([[1, 0], [2, 0], [0, 1]], np.float16)
    np.save("vectors.npy", vectors)
    run("clean", "vectors.npy", "-o", "kept.npy")
    assert np.load("kept.npy").tobytes() == vectors[[0, 2]].tobytes()


def test_the_summary_counts_by_reason():
    assert run("clean", "rows.jsonl").err.splitlines()[-3:-1] == [
        'kept 3 of 6 records: jsonl, column "text" as wording',
        "dropped 3: 1 empty, 1 copy, 1 near-copy",
    ]


@pytest.mark.parametrize("name", ["dropped.csv", "dropped.jsonl", "dropped.parquet"])
@pytest.mark.parametrize("prefix", ["", "r"])
def test_dropped_names_each_drop_with_its_reason_and_match(name, prefix):
    run("clean", "rows.jsonl", "--dropped", name, *(["--id-column", "name"] if prefix else []))
    rows = [["" if cell is None else str(cell) for cell in row.values()] for row in read_rows(name)]
    assert list(read_rows(name)[0]) == ["id", "reason", "match", "similarity"]
    assert rows[:2] == [[f"{prefix}2", "copy", f"{prefix}0", "1.0"], [f"{prefix}3", "empty", "", ""]]
    assert rows[2][:3] == [f"{prefix}4", "near-copy", f"{prefix}1"]
    assert 0.9 < float(rows[2][3]) < 1


def test_the_report_shows_pairs_on_both_sides_of_the_threshold():
    words = [f"w{chr(97 + at // 26)}{chr(97 + at % 26)}" for at in range(130)]
    texts = [words[:100], [*words[10:110], "<script"], words[17:117]]
    write_lines("windows.jsonl", [{"text": " ".join(text)} for text in texts])
    run("clean", "windows.jsonl", "--report", "page.html")
    page = Path("page.html").read_text()
    sections = dict(re.findall(r'<section id="(\w+)">(.*?)</section>', page, re.DOTALL))
    assert re.findall(r">(0\.\d+|record \d)<", sections["above"]) == [
        f"{90 / 112:.3f}",
        "record 1",
        "record 0",
    ]
    assert re.findall(r">(0\.\d+|record \d)<", sections["below"]) == [
        f"{83 / 117:.3f}",
        "record 2",
        "record 0",
    ]
    assert f"<mark>{' '.join(words[:10])}</mark>" in page
    assert "<script" not in page


def test_a_pipe_is_cleaned_like_a_file():
    piped = spawn("clean", "-", input=gzip.compress(Path("rows.jsonl").read_bytes()))
    assert piped.out == run("clean", "rows.jsonl").out != b""


def test_a_bad_record_stops_the_run_before_anything_is_written_or_is_skipped():
    with open("rows.jsonl", "a") as file:
        file.write("{broken\n")
    assert "rows.jsonl, line 7" in run("clean", "rows.jsonl", "-o", "kept.jsonl").error
    assert not Path("kept.jsonl").exists()
    result = run("clean", "rows.jsonl", "--on-error", "skip", "--json").result
    assert (result["ids"], result["skipped"], len(result["dropped"])) == (KEPT, 1, 3)


def test_rows_of_a_plain_table_go_only_if_all_their_cells_are_equal():
    rows = ["id,name,town,age", "1,Ann Lee,New York,30", "2,Ann Lee,New York,31", "3,Ann Lee,New York,30"]
    Path("people.csv").write_text("\n".join(rows) + "\n")
    assert run("clean", "people.csv").out.decode().splitlines() == rows[:3]
    assert run("clean", "people.csv", "--column", "name").out.decode().splitlines() == rows[:2]
    assert streamcore.clean({"x": [1.0, 2.0, 1.0], "y": [2.0, 4.0, 2.0]}).ids == [0, 1]


def test_a_share_is_of_the_records_that_are_left_and_ids_are_the_inputs():
    ran = run("select", "rows.jsonl", "-k", "100%", "--clean", "--json")
    result = ran.result
    assert (sorted(result["ids"]), result["k"]) == (KEPT, 3)
    assert "notice: dropped 3 of the records: 1 copy, 1 empty, 1 near-copy." in ran.err
    assert streamcore.select(iter(TEXTS), k="100%", clean=True).ids == result["ids"]


def test_the_picks_the_rest_and_the_dropped_make_up_the_input():
    run(
        "select",
        "rows.jsonl",
        "-k",
        1,
        "--clean",
        "-o",
        "a.jsonl",
        "--rest",
        "b.parquet",
        "--dropped",
        "c.csv",
    )
    (picked,) = read_rows("a.jsonl")
    assert read_rows("b.parquet") == [ROWS[at] for at in KEPT if ROWS[at] != picked]
    assert [row["id"] for row in read_rows("c.csv")] == ["2", "3", "4"]


def test_the_rest_of_vectors_needs_no_cleaning():
    np.save("vectors.npy", np.array([[0.0], [1], [2], [10]]))
    ids = run("select", "vectors.npy", "-k", 2, "--rest", "rest.npy", "--json").result["ids"]
    assert (sorted(ids), np.load("rest.npy").tolist()) == ([1, 3], [[0], [2]])


def test_repeated_items_win_the_picks_until_they_are_cleaned():
    vectors = np.random.default_rng(0).normal(size=(1000, 64))
    dirty = np.vstack([vectors, vectors[:150]])
    swayed = streamcore.select(dirty, k=200)
    assert np.count_nonzero(np.array(swayed.ids) % 1000 < 150) > 140
    assert any(notice.startswith("150 of the 1,150 items are copies") for notice in swayed.notices)
    cleaned = streamcore.select(dirty, k="20%", clean=True)
    assert cleaned.ids == streamcore.select(vectors, k=200).ids
    assert not any("are copies" in notice for notice in cleaned.notices)


@pytest.mark.parametrize("scales", [[1], [1, 1, 1e6], [1e6] + [1] * 40])
def test_distinct_rows_are_not_called_copies_whatever_their_scales(scales):
    vectors = np.random.default_rng(0).normal(size=(3000, len(scales))) * scales
    assert not any("are copies" in notice for notice in streamcore.select(vectors, k=2).notices)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["select", "-k", 1, "--threshold", 0.8], "--threshold is for cleaning. Pass --clean too."),
        (["select", "-k", 1, "--dropped", "d.csv"], "Pass --clean too."),
        (["clean", "--threshold", 80], "--threshold must be at most 1"),
        (["clean", "--dropped", "d.xlsx"], "End it in .csv"),
        (["clean", "-o", "rows.jsonl"], "would replace the input"),
    ],
)
def test_options_that_cannot_work_are_refused_at_once(arguments, message):
    assert message in run(*arguments, "rows.jsonl").error
