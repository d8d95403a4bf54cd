"""Where data can be read in two ways, it is read as its owner would, or a message says what was assumed."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from running import run
from scipy import sparse

from streamcore import InputError, select

WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "json": lambda frame, path: frame.to_json(path, orient="records"),
    "parquet": lambda frame, path: frame.to_parquet(path),
}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(name, **columns):
    WRITERS[name.split(".")[1]](pd.DataFrame(columns), name)
    return name


@pytest.mark.parametrize("pool", WRITERS)
@pytest.mark.parametrize("have", WRITERS)
def test_initial_records_are_read_by_the_inputs_column_names(pool, have):
    def picked(pool, have):
        return run("select", pool, "-k", 1, "--initial", have, "--json")

    points = table(f"points.{pool}", x=[0.5, 99.5], y=[99.5, 0.5])
    assert picked(points, table(f"have.{have}", label=[3], y=[99.5], x=[0.5])).result["ids"] == [1]
    assert '"x"' in picked(points, table(f"have.{have}", p=[0.5], y=[99.5])).error
    texts = table(f"texts.{pool}", text=["a b c", "d e"])
    assert picked(texts, table(f"have.{have}", note=["d e"], text=["a b c"])).result["gains"] == [2]


def test_initial_records_may_lack_a_rare_text_field_and_the_cost():
    Path("pool.jsonl").write_text('{"text": "a b c", "cost": 1}\n{"text": "d", "note": "e", "cost": 1}\n')
    Path("have.jsonl").write_text('{"text": "a b c"}\n')
    options = ["--cost-column", "cost", "--budget", 1, "--initial", "have.jsonl", "--json"]
    assert run("select", "pool.jsonl", *options).result["gains"] == [2]


def test_a_fault_in_the_initial_records_is_not_offered_a_skip_that_would_not_work():
    pool, have = table("pool.csv", x=[0.5], y=[1.5]), table("have.csv", x=[0.5, None], y=[1.5, 2.5])
    error = run("select", pool, "-k", 1, "--initial", have, "--on-error", "skip").error
    assert error == 'error: have.csv, line 3: column "x" is empty.'


def test_initial_records_of_another_kind_are_named_as_the_cause():
    Path("sets.txt").write_text("1 2 3\n4\n")
    have = table("have.jsonl", text=["one two"])
    assert "those of --initial are text" in run("select", "sets.txt", "-k", 1, "--initial", have).error


@pytest.mark.parametrize(
    "line",
    [
        "2024-01-01 12:00:00,500 INFO job {} done",
        "[2024-01-01 12:00:00,500] job {} done",
        '10.0.0.1 - - [10/Oct/2000:13:55:36 -0700] "GET /{} HTTP/1.1" 200 1 "-" "(KHTML, like Gecko)"',
    ],
)
def test_a_log_with_a_comma_on_every_line_is_text(line):
    rare = line.format("failed, retrying after a full disk") + "\n"
    Path("log").write_text("".join(line.format(i) + "\n" for i in range(1500)) + rare)
    assert run("select", "log", "-k", 1).out.decode() == rare


@pytest.mark.parametrize(
    "name, columns, option",
    [
        ("a.jsonl", {"level": [30, 50], "time": [1.5, 2.5], "msg": ["up", "disk full"]}, "--column=msg"),
        ("a.parquet", {"embedding": [[1, -7, 3], [4, 0, 9]]}, "--objective=exemplars"),
    ],
)
def test_a_choice_that_goes_against_a_columns_name_gets_a_notice(name, columns, option):
    assert option.split("=")[0] in run("select", table(name, **columns), "-k", 1).err
    assert "notice" not in run("select", name, "-k", 1, option).err


@pytest.mark.parametrize("text", ["1\t2\n2\t3\n", "1\t2\t0.5\n2\t3\t0.25\n", "\tsource\ttarget\n0\t1\t2\n"])
def test_a_table_that_may_be_a_graph_gets_a_notice(text):
    Path("a.tsv").write_text(text)
    assert "--format edges" in run("select", "a.tsv", "-k", 1).err


def test_a_binary_format_is_named_when_it_is_asked_to_be_text():
    edges = table("a.parquet", source=[1], target=[2])
    assert "is a parquet file" in run("select", edges, "-k", 1, "--format", "edges").error


def test_a_scale_that_the_first_records_got_wrong_gets_a_notice():
    rows = np.random.default_rng(0).normal(size=(3000, 3)) * [1, 1, 1000]
    assert select(rows, 3, scale="standard", shuffle=True).notices == []
    rows[:1500, 2] = 0
    (notice,) = select(rows, 3, scale="standard", shuffle=True).notices
    assert notice.startswith("column 3 holds") and 'params={"spread"' in notice
    assert select(rows, 3, scale="standard", shuffle=True, params={"spread": "1,1,700"}).notices == []


@pytest.mark.parametrize(
    "data, options, hint",
    [
        (["a b", "c"], {"initial": [0]}, "not their positions"),
        (["a b", "c"], {"initial": np.arange(1)}, "not their positions"),
        ({f"item {i}": np.ones(8) for i in range(500)}, {}, "data.values"),
        (
            {"x": sparse.eye_array(3).tocsr(), "y": [0, 1, 1]},
            {"group_column": "y", "per_group": 1},
            "toarray",
        ),
        ([pd.DataFrame({"x": [0.5, 1]})] * 2, {}, "Selector.update"),
    ],
)
def test_python_data_that_would_be_misread_is_refused(data, options, hint):
    with pytest.raises(InputError, match=hint):
        select(data, 1, **options)


CELLS = [["name", "code", "size"], ['a, "b"', "007", "1.50"], ["c\td", "008", "20.50"]]


@pytest.mark.parametrize(
    ("given", "delimiter", "wanted", "written"),
    [
        ("a.tsv", "\t", "b.csv", ","),
        ("a.csv", ",", "b.tsv", "\t"),
        ("a.csv", "\t", "b.csv", "\t"),
        ("a.txt", ";", "b.csv", ";"),
    ],
)
def test_an_outputs_ending_chooses_between_commas_and_tabs(given, delimiter, wanted, written):
    with open(given, "w", newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows(CELLS)
    assert run("select", given, "-k", 2, "--column", "size", "-o", wanted).status == 0
    with open(wanted, newline="") as file:
        assert list(csv.reader(file, delimiter=written)) == CELLS


@pytest.mark.parametrize("flags", [("--objective", "coverage", "--column", "n"), ("--mix", "1:coverage:n")])
def test_coverage_of_a_column_of_codes_says_that_it_does_not_tell_them_apart(flags):
    Path("a.csv").write_text("kind,n\ncar,4\nvan,6\nbus,8\n")
    assert "--group-column and --per-group 1" in run("select", "a.csv", "--until", "100%", *flags).err


def test_ids_in_place_of_binary_records_are_announced():
    np.save("a.npy", np.eye(3))
    printed, written = (run("select", "a.npy", "-k", 1, *more).err for more in ((), ("-o", "b.npy")))
    assert "these are ids" in printed and "these are ids" not in written
