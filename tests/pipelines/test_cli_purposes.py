"""`--like`, `--unlike`, `--until` and `spread` on files."""

from pathlib import Path

import numpy as np
import pytest
from running import run


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("points.csv").write_text("x,y\n" + "".join(f"{i}.5,{i % 3}.5\n" for i in range(60)))
    Path("sets.txt").write_text("1 2 3 4 5 6\n7 8 9\n1 2\n10\n")


def test_examples_are_read_by_the_inputs_columns_and_are_kept_in_a_state():
    Path("like.csv").write_text("note,y,x\nfirst,1.5,40.5\n")
    assert run("select", "points.csv", "-k", 1, "--like", "like.csv", "--save", "a").out == b"x,y\n40.5,1.5\n"
    assert "like.csv" in run("select", "points.csv", "-k", 1, "--like", "like.csv", "-o", "like.csv").error
    Path("like.csv").unlink()
    assert run("merge", "a", "--json").result["ids"] == [40]


def test_lines_of_text_can_be_the_examples_for_a_table():
    Path("table.csv").write_text("id,text\n1,the weather is fine today\n2,I have lost my card again\n")
    Path("like.txt").write_text("my card is lost, I think\n")
    assert run("select", "table.csv", "-k", 1, "--like", "like.txt", "--json").result["ids"] == [1]


@pytest.mark.parametrize("flag", ["--like", "--unlike"])
def test_examples_with_other_columns_or_another_width_get_an_error_that_names_both(flag):
    Path("other.csv").write_text("left,right\n1.5,2.5\n")
    error = run("select", "points.csv", "-k", 1, flag, "other.csv").error
    assert all(word in error for word in (flag, "other.csv", '"x"', '"y"', '"left"', '"right"')), error
    Path("other.jsonl").write_text('{"left": 1.5, "right": 2.5}\n')
    error = run("select", "points.csv", "-k", 1, flag, "other.jsonl").error
    assert all(word in error for word in (flag, '"x"', '"y"', '"left"', '"right"')), error
    np.save("wide.npy", np.eye(3))
    error = run("select", "points.csv", "-k", 1, flag, "wide.npy").error
    assert all(word in error for word in (flag, "2 numbers", "3 numbers")), error


def test_unlike_discounts_what_its_records_hold():
    Path("junk.txt").write_text("1 2 3 4 5\n")
    assert run("select", "sets.txt", "-k", 1, "--unlike", "junk.txt").out == b"7 8 9\n"


def test_until_says_what_it_reached_and_a_merge_may_ask_for_another_share():
    ran = run("select", "sets.txt", "--until", "85%", "--save", "a")
    assert ran.out == b"1 2 3 4 5 6\n7 8 9\n" and "90% of the value of all items" in ran.err
    assert run("merge", "a", "--until", "100%", "--json").result["ids"] == [0, 1, 3]
    run("select", "sets.txt", "-k", 1, "--save", "b")
    assert "made without --until" in run("merge", "b", "--until", "50%").error


def test_the_summary_and_the_report_give_the_radius():
    ran = run("select", "points.csv", "-k", 2, "--objective", "spread", "--report", "page.html")
    assert f"radius {np.hypot(29, 2):.7g}" in ran.err and "at most 2 times the smallest possible" in ran.err
    assert "No item is farther" in Path("page.html").read_text()
