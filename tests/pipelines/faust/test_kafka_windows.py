"""An answer for each period of event time, against the rule for late items written out in plain Python."""

import json
from collections import Counter
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kafka_running import (
    HOUR,
    NOON,
    covered,
    eventually,
    greedy_value,
    in_windows,
    only_apache,
    random_sets,
    topic_fixture,  # noqa: F401
)
from running import run
from test_kafka_foreign import delete
from test_kafka_messages import OPTIONS, cut, items_of

from streamcore.connectors.kafka.answers import AnswerAssembler, WindowAnswer
from streamcore.connectors.kafka.plain import PlainReader
from streamcore.connectors.kafka.reading import Windows
from streamcore.connectors.kafka.records import BlockStart
from streamcore.plan import Plan

SETS = random_sets(3000)


def start_of(answer):
    return int(datetime.fromisoformat(answer["window"]["start"]).timestamp()) * 1000


def printed(ran):
    assert ran.status == 0, ran.err
    return list(map(json.loads, ran.out.splitlines()))


@given(
    st.lists(st.integers(-30, 25), min_size=1, max_size=80),
    st.integers(0, 25),
    st.integers(1, 9),
    st.integers(0, 99),
)
def test_items_go_to_their_windows_and_a_replay_from_any_block_agrees(steps, grace, step, choice):
    times = (100 + 3 * np.arange(len(steps)) + steps).tolist()
    windows, options = Windows(20, grace, None), replace(OPTIONS, block_size=4)
    reader, messages = PlainReader("t", "text", options), [(i, b"word") for i in range(len(times))]
    plan = Plan.of(options, items_of(reader, messages))

    def blocks_from(mark, step):
        blocks = cut(reader, plan, messages, mark, step, windows, times)
        return [(block.span, block.items.labels(), block.windows.tolist()) for block in blocks]

    blocks, (expected, late) = blocks_from(BlockStart(0), len(times)), in_windows(times, 1, 20, grace)
    found = {int(id[2:]): 20 * window for _, ids, own in blocks for id, window in zip(ids, own, strict=True)}
    assert {i: start for i, start in found.items() if start > 0} == {
        i: start for start, members in expected.items() for i in members
    }
    assert len(found) == len(times) == late + sum(map(len, expected.values()))
    later = blocks[choice % len(blocks) :]
    assert blocks_from(later[0][0].start, step) == later


def test_each_hour_is_published_once_though_its_worker_is_killed(topic):
    random = np.random.default_rng(0)
    times = (NOON + np.arange(3000) * 6000 - random.exponential(40_000, 3000).astype(int)).clip(NOON).tolist()
    expected, late = in_windows(times, 3, HOUR, 60_000)
    topic.create(3)
    sent = topic.send(SETS[:1500], 3, times=times[:1500])
    first, follower = topic.start("work", "-k", 5, "--window", "1h"), topic.start("collect", "--json")
    eventually(lambda: len(follower.printed.splitlines()) == 2)
    first.kill()
    assert "--window 1h, --grace 1m" in topic.start("work", "-k", 5, "--window", "30m").ended().error

    sent |= topic.send(SETS[1500:], 3, times=times[1500:])
    so_far = printed(topic.run("collect", "--so-far", "--json"))
    assert [answer.get("partial") for answer in so_far] == [None, None, True, True, True]
    topic.run("close")
    topic.start("work", "-k", 5, "--window", "60m")
    answers = printed(follower.ended())

    assert list(map(start_of, answers)) == list(map(start_of, topic.answers())) == sorted(expected)
    assert sum(answer["late"] for answer in answers) == late > 0
    assert [answer["ids"] for answer in answers] == [answer["ids"] for answer in so_far]
    for answer in answers:
        members = expected[start_of(answer)]
        assert answer["items"] == len(members)
        assert set(answer["ids"]) <= {f"{i % 3}:{i // 3}" for i in members}
        picks = [sent[place] for place in answer["ids"]]
        assert list(map(json.loads, answer["records"])) == picks
        assert answer["value"] == covered(picks) >= 0.95 * greedy_value([SETS[i] for i in members], 5)
    ran = topic.run("collect")
    assert ran.out.decode().splitlines() == [line for answer in answers for line in answer["records"]]
    assert "2026-03-01T12:00:00Z to 2026-03-01T13:00:00Z: picked 5 of " in ran.err
    assert "has windows" in topic.run("collect", "-o", topic.folder / "picks.txt").error


def test_a_replayed_file_has_windows_by_one_of_its_columns(topic):
    table = [f"{NOON // 1000 + 9 * i}.5,w{i % 50} w{i % 7}\n" for i in range(1000)]
    assert (
        topic.run("produce", topic.file("when,text\n" + "".join(table), ".csv"), "--column", "text").status
        == 0
    )
    topic.start("work", "-k", 3, "--window", "1h", "--time-field", "when")
    answers = printed(topic.collect())
    assert [(answer["items"], answer["late"]) for answer in answers] == [(400, 0), (400, 0), (200, 0)]
    assert [Counter(id // 400 for id in answer["ids"]) for answer in answers] == [{0: 3}, {1: 3}, {2: 3}]
    assert topic.run("collect").out.decode() == "when,text\n" + "".join(
        table[i] for a in answers for i in a["ids"]
    )


@only_apache
def test_a_window_that_retention_has_cut_into_is_partial(topic):
    times = [NOON + i * HOUR // 100 for i in range(400)]
    topic.create(1)
    topic.send(SETS[:150], times=times)
    worker = topic.start("work", "-k", 3, "--window", "1h", "--grace", 0, "--block-size", 500)
    eventually(topic.answers)
    worker.stop()
    topic.send(SETS[150:400], times=times[150:])
    delete(topic, 250)
    topic.run("close")
    topic.start("work", "-k", 3, "--window", "1h", "--grace", 0, "--block-size", 500)
    ran = topic.collect()
    answers = [(a["items"], a["lost"], "partial" in a) for a in map(json.loads, ran.out.splitlines())]
    assert answers == [(100, 0, False), (50, 150, True), (100, 0, False)]
    assert ran.status == 1 and "retention deleted 150 messages" in ran.err


def test_an_answer_above_the_message_size_is_cut_into_parts_and_repeats_are_dropped():
    fields = {
        "ids": list(range(300)),
        "gains": [1] * 300,
        "records": ["é" * i for i in range(300)],
        "items": 9,
    }
    first, second = (WindowAnswer(start, start + 500, fields, {"positions": []}) for start in (0, 500))
    parts, more = first.messages(20_000), second.messages(10**6)
    assert max(map(len, parts)) <= 20_000 and len(more) == 1
    assert list(filter(None, map(AnswerAssembler().add, [*parts[:3], *parts, *more, *parts, *more]))) == [
        first,
        second,
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--window", "soon"], '--window must be a time such as 30s, 15m, 1h or 7d, not "soon"'),
        (["--window", "0s"], "--window must be"),
        (["--window", "1h", "--grace", "-1m"], "--grace must be"),
        (["--time-field", "at"], "Pass --window 1h too"),
        (["--window", "1h", "-k", "5%"], "-k cannot be a share"),
        (["--metrics-port", "99999"], "--metrics-port must be below"),
    ],
)
def test_bad_usage_is_refused_before_connecting(arguments, message):
    k = [] if "-k" in arguments else ["-k", 1]
    assert message in run("kafka", "work", *k, "--broker", "127.0.0.1:1", "--topic", "t", *arguments).error
