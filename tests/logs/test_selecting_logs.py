"""`select` on a log: a line of each kind, which weighs what its kind counts."""

import json
from collections import Counter
from pathlib import Path

import pytest
from log_samples import log
from running import run

import streamcore


@pytest.mark.parametrize(
    "flags", [(), ("--block-size", 9999), ("--levels", 3), ("--shuffle", "--multiplicity", 2), ("--certify",)]
)
def test_each_kind_is_shown_once_and_weighs_what_it_counts(tmp_path, flags):
    lines, kinds = log(4000)
    (path := tmp_path / "app.log").write_text("\n".join(lines))
    result = run("select", path, "--format", "log", "-k", 7, "--json", *flags).result
    assert dict(zip((kinds[i] for i in result["ids"]), result["weights"], strict=True)) == Counter(kinds)


def test_counts_survive_saving_and_merging(tmp_path):
    kinds = []
    for seed in range(2):
        lines, more = log(1000, seed)
        kinds += more
        (path := tmp_path / "app.log").write_text("\n".join(lines))
        run("select", path, "--format", "log", "-k", 7, "--save", tmp_path / f"{seed}")
    result = run("merge", tmp_path / "0", tmp_path / "1", "--json").result
    assert dict(zip((kinds[i] for i in result["ids"]), result["weights"], strict=True)) == Counter(kinds)


def test_a_line_of_no_picked_kind_counts_for_the_most_similar_pick():
    lines = ["disk sda1 is nearly full"] * 4 + ["user 7 signed in"] * 3 + ["ERROR user 8 signed in twice"]
    result = streamcore.select([*lines, "user 8 signed in twice", "disk sdb2 is"], 3, format="log")
    assert dict(zip(result.ids, result.weights, strict=True)) == {7: 1, 0: 5, 4: 4}
    assert [pattern["count"] for pattern in result.patterns] == [1, 4, 3]


def test_picks_beyond_the_kinds_stand_for_themselves_alone():
    lines, kinds = log(500)
    result = streamcore.select(lines, 10, format="log")
    assert len({kinds[i] for i in result.ids[:7]}) == 7
    assert result.weights[7:] == [1, 1, 1] and sum(result.weights) == 500


def test_a_column_of_a_structured_log_is_masked_too(tmp_path):
    lines, kinds = log(500)
    rows = (json.dumps({"level": 30, "pid": i, "msg": line}) for i, line in enumerate(lines))
    (path := tmp_path / "app.jsonl").write_text("\n".join(rows))
    result = run("select", path, "--objective", "events", "-k", 7, "--json").result
    assert dict(zip((kinds[i] for i in result["ids"]), result["weights"], strict=True)) == Counter(kinds)


NAMES = ["".join(chr(ord("g") + int(digit)) for digit in str(n)) for n in range(300)]
NAMED = [f"10:00 login of user {name} accepted" for name in NAMES] + ["10:01 login of user gg refused"]


@pytest.mark.parametrize("form", ["log", "jsonl", "list"])
def test_a_mask_makes_names_variable_and_leaves_the_records_as_they_were(tmp_path, form):
    lines = [json.dumps({"message": line}) for line in NAMED] if form == "jsonl" else NAMED
    (path := tmp_path / f"app.{form}").write_text("\n".join(lines))
    data = lines if form == "list" else path
    result = streamcore.select(data, 2, objective="events", params={"mask": r"user \S+"})
    assert dict(zip(result.ids, result.weights, strict=True)) == {0: 300, 300: 1}
    assert "user gg refused" in str(result.records[1])


def test_a_saved_selector_keeps_its_mask_and_merges_only_with_the_same():
    masked, plain = (
        streamcore.Selector(2, format="log", params=each) for each in ({"mask": r"user \S+"}, {})
    )
    masked.update(NAMED[:100])
    plain.update(NAMED[:100])
    masked = streamcore.Selector.from_bytes(masked.to_bytes())
    masked.update(NAMED[100:])
    assert masked.result().weights == [300, 1]
    with pytest.raises(streamcore.InputError, match="mask"):
        masked.merge(plain)


@pytest.mark.parametrize(("mask", "cause"), [("(a", r"missing \)"), ("a*", "empty text"), (7, "a string")])
def test_a_mask_that_cannot_work_is_refused(mask, cause):
    with pytest.raises(streamcore.InputError, match=cause):
        streamcore.select(NAMED, 2, format="log", params={"mask": mask})


def test_a_small_k_goes_to_errors_and_common_kinds_and_a_notice_says_what_is_missing():
    wordy = "could not open a connection to the message bus of the system"
    lines = [wordy, "ERROR disk 1 is full", *["unpacking 1", "done 2", "done 3"] * 100, "FATAL gone"]
    few, enough = (streamcore.select(lines, k, format="log") for k in (4, 5))
    assert few.records == ["FATAL gone", "ERROR disk 1 is full", "done 2", "unpacking 1"]
    assert "leave out 1 of the 5 kinds of event, and 0 of the 2 kinds of error" in few.notices[0]
    assert (enough.weights, enough.notices) == ([1, 1, 200, 100, 1], [])


def test_many_errors_leave_room_for_the_kind_that_makes_up_the_log():
    errors = [f"ERROR {'very ' * n}bad" for n in range(30)]
    assert (
        "served 0"
        in streamcore.select([*errors, *map("served {}".format, range(99))], 11, format="log").records
    )


@pytest.mark.parametrize(
    ("limits", "ids"),
    [
        ({"group_column": "host", "per_group": 1}, [2, 1]),
        ({"cost_column": "cost", "budget": 2}, [3, 4]),
        ({"k": 2, "score_column": "cost"}, [2, 0]),
    ],
)
def test_constraints_choose_among_the_lines_of_a_kind(limits, ids):
    cells = [
        ("sent 1", "a", 5),
        ("sent 2", "b", 4),
        ("ERROR 3", "a", 6),
        ("ERROR 4", "a", 1),
        ("sent 5", "a", 1),
    ]
    rows = [dict(zip(("line", "host", "cost"), row, strict=True)) for row in [*cells, ("sent 6", "a", 3)]]
    result = streamcore.select(rows, objective="events", column="line", block_size=2, **limits)
    assert (result.ids, result.weights) == (ids, [2, 4])


@pytest.mark.parametrize(
    ("content", "printed"),
    [
        (b"disk is very full\r\r\nuser left now\r\nok", b"disk is very full\r\nuser left now\r\nok\r\n"),
        (b"disk is very full\ruser left now\n", b"disk is very full\r\nuser left now\n"),
        (b"disk is very full\ruser left now", b"disk is very full\ruser left now\r"),
    ],
)
def test_each_pick_has_a_line_of_its_own_when_line_ends_are_mixed(tmp_path, content, printed):
    (path := tmp_path / "app.log").write_bytes(content)
    assert run("select", path, "--format", "log", "-k", 3).out == printed


def test_a_log_whose_kinds_change_with_time_is_not_said_to_need_a_shuffle():
    lines, kinds = log(20_000)
    in_order = [line for _, line in sorted(zip(kinds, lines, strict=True))]
    as_log, as_words = (streamcore.select(in_order, 7, objective=name) for name in ("events", "coverage"))
    assert (as_log.notices, len(as_words.notices)) == ([], 1)


@pytest.mark.parametrize("limit", [{"k": 2}, {"until": 1}, {"until": 1, "block_size": 99}], ids=str)
def test_the_lines_of_known_kinds_count_towards_no_new_one(limit):
    lines, kinds = log(4000)
    known = [line for line, kind in zip(lines, kinds, strict=True) if kind < 5][:500]
    result = streamcore.select(lines, format="log", unlike=known, **limit)
    assert dict(zip((kinds[i] for i in result.ids), result.weights, strict=True)) == {5: kinds.count(5), 6: 1}
    assert result.notices == []


def test_names_need_no_mask():
    assert streamcore.select(NAMED, until=1, format="log").weights == [300, 1]


def test_a_state_with_the_old_hashes_of_lines_merges_with_a_new_one(tmp_path):
    (path := tmp_path / "app.log").write_text("2026-01-03 00:00:00 ERROR disk sdb2 is full\n")
    run("select", path, "--format", "log", "-k", 2, "--save", tmp_path / "new")
    old = Path(__file__).parents[1] / "fixtures/state-v2/log.state"
    alone, both = (run("merge", old, *more, "--json").result for more in ([], [tmp_path / "new"]))
    assert (both["ids"], both["weights"]) == (alone["ids"], [alone["weights"][0] + 1, alone["weights"][1]])


def test_a_state_with_the_old_hashes_of_a_column_opens_but_does_not_merge_with_a_new_one(tmp_path):
    old = Path(__file__).parents[1] / "fixtures/state-2-of-tsv"
    (path := tmp_path / "b.tsv").write_text("time\tmessage\n4\tuser eve left\n")
    run(
        "select",
        path,
        "--objective",
        "events",
        "--column",
        "message",
        "-k",
        2,
        "--param",
        r"mask=user \S+",
        "--save",
        tmp_path / "new",
    )
    assert run("merge", old, "--save", tmp_path / "again").out == run("merge", tmp_path / "again").out != b""
    assert "masked them in another way" in run("merge", old, tmp_path / "new").error


def test_stored_states_keep_their_mask_and_their_inputs_extension(tmp_path):
    fixtures = Path(__file__).parents[1] / "fixtures"
    selector = streamcore.Selector.from_bytes((fixtures / "state-2-with-mask").read_bytes())
    selector.update(["user eve logged in", "user joe logged in"])
    assert selector.result().weights == [3, 1]
    assert run("merge", fixtures / "state-2-of-tsv", "-o", tmp_path / "b.csv").status == 0
    assert (tmp_path / "b.csv").read_text() == "time,message\n1,user ann logged in\n3,user bob left\n"
