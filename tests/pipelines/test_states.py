"""`--save`, `merge` and `inspect`, and the stored format behind them."""

import json
import shutil
from collections import Counter
from pathlib import Path

import msgpack
import numpy as np
import pytest
from plain import random_sets
from running import run

from benchmarks.data import read_sets, write_sets
from streamcore import InputError, Selector
from streamcore.connectors.storage.envelope import seal
from streamcore.connectors.storage.states import KIND, VERSION, State
from streamcore.items.packing import unpack

FIXTURES = Path(__file__).parents[1] / "fixtures" / "state-v1"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(name, text, *options):
    Path(name).write_text(text)
    assert run("select", name, *options, "--save", f"{name}.state").status == 0
    return f"{name}.state"


def test_record_numbers_run_on_across_states_in_the_order_given():
    first, second = saved("a", "1 2 3\n4\n", "-k", 2), saved("b", "1\n4\n5 6 7 8\n", "-k", 2)
    result = run("merge", first, second, "--json").result
    assert (result["ids"], result["items"], result["guarantee"]["factor"]) == ([4, 0], 5, None)
    assert run("merge", second, first, "--json").result["ids"] == [2, 3]
    assert run("merge", first, second).out == b"5 6 7 8\n1 2 3\n"
    assert run("merge", first, second, "-k", 1).out == b"5 6 7 8\n"


def test_more_states_than_fit_in_memory_merge_nearly_as_well_as_one_run():
    names = [f"day{day}" for day in range(12)]
    for day, name in enumerate(names):
        write_sets(name, 3000, seed=day)
        run("select", name, "-k", 20, "--save", f"{name}.state")
    whole = run("select", *names, "-k", 20, "--json").result
    merged = run("merge", *(f"{name}.state" for name in names), "--memory", "1MB", "--json").result
    sets = [items for name in names for items in read_sets(Path(name)).values()]
    assert len(set().union(*(sets[i] for i in merged["ids"]))) == merged["value"] >= 0.98 * whole["value"]
    assert merged["levels"] > 1
    assert merged["peak_items"] < 12 * 20 * 12 / 2


def test_a_merge_can_be_saved_and_a_state_counts_only_once():
    first, second, third = (saved(name, text, "-k", 3) for name, text in ("a1", "b2", "c3"))
    run("merge", first, second, "--save", "both")
    assert run("merge", "both", third).out == b"1\n2\n3\n"
    shutil.copy(first, "copy")
    assert "the same items as a.state" in run("merge", first, "copy").error
    assert "the same items as both" in run("merge", "both", second).error


@pytest.mark.parametrize(
    ("options", "hint"),
    [
        (["--objective", "exemplars"], "--objective logdet"),
        (["--objective", "logdet"], "--param bandwidth=8.0"),
    ],
)
def test_states_of_other_problems_are_refused_with_the_cure(options, hint):
    first = saved("a.csv", "x,y\n0.5,0.5\n2.5,2.5\n", "-k", 1, "--objective", "logdet")
    second = saved("b.csv", "x,y\n0.5,0.5\n5.5,5.5\n", "-k", 1, *options)
    assert hint in run("merge", first, second).error


@pytest.mark.parametrize(
    "options",
    [
        "--column tags --cost-column cost --budget 9",
        "--column tags --group-column group --per-group 2",
        "--column tags -k 5 --score-column cost --score-weight 2",
        "--column tags -k 5 --initial have.jsonl",
        "--column vector -k 5 --scale standard --param center=0,0 --param spread=1,9",
        "-k 5 --mix 1:coverage:tags --mix 2:exemplars:vector",
        "--column tags -k 5%",
    ],
)
def test_each_constraint_holds_through_save_and_merge(options):
    random = np.random.default_rng(0)
    rows = [
        {
            "tags": sorted(tags),
            "vector": (random.random(2) * [1, 9]).tolist(),
            "cost": 1 + i % 3,
            "group": i % 4,
        }
        for i, tags in enumerate(random_sets(random, 400, 200))
    ]
    lines, options = [json.dumps(row) + "\n" for row in rows], options.split()
    Path("have.jsonl").write_text("".join(lines[:30]))
    halves = (
        saved("a.jsonl", "".join(lines[:200]), *options),
        saved("b.jsonl", "".join(lines[200:]), *options),
    )
    merged = run("merge", *halves, "--json", *(["-k", "5%"] * ("5%" in options))).result
    whole = run("select", "a.jsonl", "b.jsonl", *options, "--json").result
    assert merged["value"] == pytest.approx(whole["value"], rel=0.05)
    assert (merged["objective"], merged["k"]) == (whole["objective"], whole["k"])
    picks = [rows[i] for i in merged["ids"]]
    assert "--budget" not in options or sum(row["cost"] for row in picks) == merged["cost"] <= 9
    assert "--per-group" not in options or set(Counter(row["group"] for row in picks).values()) == {2}
    assert "--initial" not in options or min(merged["ids"]) >= 30


def test_the_command_line_and_python_read_each_others_states():
    selector = Selector.from_bytes(Path(saved("a", "1 2 3\n4\n", "-k", 2)).read_bytes())
    selector.update([{7, 8}])
    assert (selector.result().ids, selector.result().records) == ([0, 2], ["1 2 3", {7, 8}])
    selector = Selector(2)
    selector.update([{1}, {2, 3}])
    Path("python").write_bytes(selector.to_bytes())
    assert run("merge", "python").out == b"1\n0\n"


def test_graphs_that_share_nodes_merge_with_a_notice():
    first, shared, apart = (saved(name, f"{a} {b}\n", "-k", 2) for name, a, b in ("a12", "b23", "c45"))
    assert "several states" in run("merge", first, shared).err
    assert "several states" not in run("merge", first, apart).err


def test_inspect_describes_a_state():
    state = saved("a", "1 2 3\n4\n5\n", "-k", 2)
    facts = run("inspect", state, "--json").result
    assert [facts[name] for name in ("version", "k", "items", "held_items")] == [2, 2, 3, 2]
    assert b"objective     coverage\n" in run("inspect", state).out


def test_a_state_with_any_one_byte_changed_or_cut_short_is_refused():
    data = Path(saved("a", "1 2 3\n4\n", "-k", 2)).read_bytes()
    for at in range(len(data)):
        flips = range(1, 256) if at < 100 else (1, 128)
        changed = [data[:at] + bytes([data[at] ^ flip]) + data[at + 1 :] for flip in flips]
        for damaged in (*changed, data[:at], data + data[: at + 1]):
            with pytest.raises(InputError):
                State.from_bytes(damaged)
    Path("cut").write_bytes(data[:-1])
    assert "cut: this streamcore state is damaged" in run("merge", "cut").error


def test_a_state_with_a_right_checksum_but_wrong_contents_is_refused():
    body = unpack(msgpack.unpackb(Path(saved("a", "1 2 3\n4\n", "-k", 2)).read_bytes())["body"])
    body["stream"]["levels"][0][0]["parts"][0]["solutions"] = (np.array([0, 2]),)
    Path("forged").write_bytes(seal(KIND, 1, body))
    assert "a solution cannot be right" in run("merge", "forged").error


def test_a_layout_that_cannot_write_the_stored_records_is_damage():
    documents = saved("a.json", '[{"text": "one two"}, {"text": "three"}]', "-k", 1)
    bodies = [
        unpack(msgpack.unpackb(Path(path).read_bytes())["body"])
        for path in (documents, FIXTURES / "parquet.state")
    ]
    bodies[0]["layout"]["details"]["indent"] = 2
    bodies[1]["layout"]["details"]["choice"]["parts"] = [["numbers", ["v"], ["x"], False]]
    for body in bodies:
        Path("forged").write_bytes(seal(KIND, 1, body))
        assert "is damaged" in run("merge", "forged", "-o", "picks").error


def test_a_number_that_its_column_cannot_hold_is_damage():
    column = msgpack.ExtType(3, msgpack.packb(["bytes", [0, 1], -1, None]))
    with pytest.raises(InputError, match="damaged"):
        unpack(msgpack.packb(column))


def test_many_small_shuffled_states_of_vectors_merge_through_levels():
    random = np.random.default_rng(0)
    for day in range(12):
        np.save(f"{day}.npy", random.random((8, 200)))
        run("select", f"{day}.npy", "-k", 4, "--shuffle", "--save", f"{day}.state")
    result = run("merge", *(f"{day}.state" for day in range(12)), "--memory", "400KB", "--json").result
    assert result["levels"] > 1
    assert sum(result["weights"]) == 96


def test_a_newer_version_and_another_kind_of_file_are_named_as_such():
    Path("newer").write_bytes(seal(KIND, VERSION + 1, {}))
    Path("data").write_text("1 2 3\n")
    assert "Upgrade" in run("inspect", "newer").error
    assert "not a streamcore state" in run("inspect", "data").error


def test_a_state_is_ordinary_msgpack():
    outer = msgpack.unpackb(Path(saved("a", "1 2 3\n", "-k", 1)).read_bytes())
    assert (outer["format"], outer["version"], msgpack.unpackb(outer["body"])["records"]) == (KIND, 2, 1)


def test_only_options_that_differ_from_their_defaults_are_stored():
    data = Path(saved("a", "1 2 3\n", "-k", 1, "--seed", 7, "--levels", 1, "--workers", 2)).read_bytes()
    options = unpack(msgpack.unpackb(data)["body"])["plan"]["options"]
    assert options == {"k": 1, "objective": "coverage", "seed": 7}


def test_inspect_gives_the_version_that_the_file_has():
    assert run("inspect", FIXTURES / "text.state", "--json").result["version"] == 1


@pytest.mark.parametrize("name", ["text", "table", "graph", "mix", "parquet", "selector", "checkpoint"])
def test_states_of_version_1_still_open_whole(name):
    expected = json.loads((FIXTURES / "expected.json").read_text())[name]
    result = run("merge", FIXTURES / f"{name}.state", "--json").result
    assert (result["ids"], result["items"]) == (expected["ids"], expected["items"])
    assert result["value"] == pytest.approx(expected["value"])
    assert run("merge", FIXTURES / f"{name}.state").out.decode() == expected["printed"]


def test_words_hash_as_they_did_in_version_1():
    selector = Selector.from_bytes((FIXTURES / "selector.state").read_bytes())
    before = selector.result().value
    selector.update(["THE quick brown fox, 007 and 7"])
    assert selector.result().value == before == 7


def test_a_running_state_takes_in_each_day_under_its_own_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, content in (("run", "1 2\n3\n"), ("today", "4 5 6\n")):
        Path(name).write_text(content)
        assert run("select", name, "-k", 2, "--save", f"{name}.state").status == 0
    daily = ("merge", "run.state", "today.state")
    assert "would replace" in run(*daily, "-o", "run.state").error
    assert run(*daily, "--save", "run.state").out == run("merge", "run.state").out == b"4 5 6\n1 2\n"
    merged = Path("run.state").read_bytes()
    assert "would count twice" in run(*daily, "--save", "run.state").error
    assert Path("run.state").read_bytes() == merged
