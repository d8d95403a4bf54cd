"""Logs written from known templates, so that each line's kind is known."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from running import run

import streamcore
from streamcore.connectors.text.log_lines import phrases
from streamcore.items.columns import Ragged

TEMPLATES = [
    "INFO sshd[{n}]: Accepted key from {ip} port {n}",
    "WARN sshd[{n}]: Failed password from {ip} port {n}",
    "INFO store: Wrote block blk_{n} to /data/{word}/{word}",
    "INFO store: Deleted block blk_{n}",
    "ERROR store: Disk {n} is full, free={n}",
    "INFO dns: Resolved {word}.example.com in {n}ms",
    "FATAL kernel: Out of memory at 0x{n}",
]


def log(count, seed=0):
    """The lines and their kinds. The last kind is there once."""
    random = np.random.default_rng(seed)
    kinds = random.choice(6, count, p=[0.6, 0.2, 0.1, 0.06, 0.03, 0.01])
    kinds[count // 3] = 6
    lines = []
    for kind, n in zip(kinds, random.integers(10**6, size=count).tolist(), strict=True):
        word = "".join(chr(ord("g") + int(digit)) for digit in str(n))
        stamp = f"{('Jan', 'Feb', 'May')[n % 3]} {n % 28:2} 10:{n % 60:02}:07"
        lines.append(f"{stamp} {TEMPLATES[kind].format(n=n, ip=f'10.0.{n % 251}.1', word=word)}")
    return lines, kinds.tolist()


def elements(line):
    return phrases(Ragged.of_bytes([line.encode()])).values.tolist()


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
    lines = [
        "disk sda1 is nearly full again",
        "user 7 signed in from the web",
        "user 8 signed in",
        "disk sdb2 is",
    ]
    result = streamcore.select([*lines, "user 9 signed in"], 2, format="log")
    assert dict(zip(result.ids, result.weights, strict=True)) == {0: 2, 1: 3}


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


@pytest.mark.parametrize(
    ("one", "other", "alike"),
    [
        ("Mon Jan  3 10:00:01 PM started", "2024-05-06T07:08:09Z Started", True),
        ("open /etc/hosts failed", "open C:\\Users\\ann failed", True),
        ("fetch https://example.org/a done", "fetch mail.example.net: done", True),
        ("no\xa0route to\xa0é", "no route to é", True),
        ("mask ffffffff set", "mask 0x1f set", True),
        ("\x1b[1;31mERROR\x1b[0m no route", "ERROR no route", True),
        ('{"msg":"slow query","ms":12}', '{"msg": "slow query", "ms": 3400}', True),
        ("用户12登录成功", "用户345登录成功", True),
        ('"GET /users/12?full=yes HTTP/1.1" 200 512', '"GET /users/7 HTTP/1.1" 200 90', True),
        ("用户12登录成功", "用户12登录失败", False),
        ('"GET /users/12 HTTP/1.1" 200 512', '"GET /orders/12 HTTP/1.1" 200 512', False),
        ('"GET /users/12 HTTP/1.1" 200 512', '"GET /users/12 HTTP/1.1" 500 512', False),
        ("limit memory:1024", "limit cores:1024", False),
        ("icache on......0", "icache off.....0", False),
        ("I/O error", "read/write error", False),
        ("from NEW to DONE", "from DONE to NEW", False),
    ],
)
def test_what_is_masked(one, other, alike):
    assert (set(elements(one)) == set(elements(other))) == alike


def test_any_bytes_give_elements_that_do_not_depend_on_the_other_lines():
    random = np.random.default_rng(0)
    pieces = [
        b"get ",
        b"/",
        b"\x1b",
        b"[",
        b"\xe4",
        b"a",
        b"1",
        b":",
        b".",
        b" ",
        b"\0",
        b".com",
        b"?",
        b"200",
    ]
    lines = [b"".join(pieces[i] for i in random.integers(len(pieces), size=n % 12)) for n in range(600)]
    together = phrases(Ragged.of_bytes(lines))
    apart = [phrases(Ragged.of_bytes([line])).values.tolist() for line in lines]
    assert [part.tolist() for part in np.split(together.values, together.offsets[1:-1])] == apart
    assert all(len(found) <= len(line) + 2 for found, line in zip(apart, lines, strict=True))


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


def test_a_notice_says_when_missing_kinds_inflate_the_weights():
    lines = ["could not open a connection to the message bus of the system"] + ["unpacking 1", "done 2"] * 150
    few, enough = (streamcore.select(lines, k, format="log") for k in (1, 3))
    assert few.weights == [301] and "of the lines are unlike every pick" in few.notices[0]
    assert (sorted(enough.weights), enough.notices) == ([1, 150, 150], [])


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


def test_hundreds_of_kinds_get_a_hint_of_the_mask():
    plain, masked = (
        streamcore.select(NAMED, until=1, format="log", params=each) for each in ({}, {"mask": r"user \S+"})
    )
    assert "mask" in plain.notices[0] and masked.notices == []


def test_stored_states_keep_their_mask_and_their_inputs_extension(tmp_path):
    fixtures = Path(__file__).parents[2] / "fixtures"
    selector = streamcore.Selector.from_bytes((fixtures / "state-2-with-mask").read_bytes())
    selector.update(["user eve logged in", "user joe logged in"])
    assert selector.result().weights == [3, 1]
    assert run("merge", fixtures / "state-2-of-tsv", "-o", tmp_path / "b.csv").status == 0
    assert (tmp_path / "b.csv").read_text() == "time,message\n1,user ann logged in\n3,user bob left\n"
