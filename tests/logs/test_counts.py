"""Counts are exact and merge, names are found, and nothing rare is lost when memory runs short."""

from collections import Counter

import numpy as np
import pytest
from log_samples import log, name

from streamcore.items.batch import Batch
from streamcore.items.columns import Ragged
from streamcore.logs import counts
from streamcore.logs.counts import Tally, add_up
from streamcore.logs.masking.templates import templates_of
from streamcore.logs.patterns import PatternTable


def batch_of(lines):
    records = Ragged.of_bytes(line.encode() for line in lines)
    return Batch(np.arange(len(lines)), (templates_of(records),), records=records)


def tally_of(batch):
    return add_up([Tally.of(batch, None)])


def described(tally):
    table = PatternTable(tally)
    return table.describe(np.arange(len(table)))


def counted(lines):
    return {pattern.template: pattern.count for pattern in described(tally_of(batch_of(lines)))}


def merged_at_random(batch, seed):
    random = np.random.default_rng(seed)
    parts = random.integers(9, size=len(batch))
    tallies = [tally_of(batch[parts == part]) for part in range(9)]
    while len(tallies) > 1:
        tallies = [tallies[i] for i in random.permutation(len(tallies))]
        tallies = [add_up(tallies[:2]), *tallies[2:]]
    return tallies[0]


def test_each_kind_has_its_count_and_its_first_and_last_line_however_the_log_is_split():
    lines, kinds = log(3000)
    expected = {
        (count, kinds.index(kind), len(kinds) - 1 - kinds[::-1].index(kind))
        for kind, count in Counter(kinds).items()
    }
    for seed in range(3):
        patterns = described(merged_at_random(batch_of(lines), seed))
        assert {(pattern.count, pattern.first, pattern.last) for pattern in patterns} == expected
        assert all((p.example, p.last_example) == (lines[p.first], lines[p.last]) for p in patterns)


def test_names_without_digits_are_found():
    lines = [f"user={name(n % 30)} action={('login', 'logout')[n % 7 % 2]} ok" for n in range(140)]
    assert counted([*lines, "user=ann action=login denied"]) == {
        "user=<*> action=login ok": 80,
        "user=<*> action=logout ok": 60,
        "user=<*> action=login denied": 1,
    }


def test_two_rare_names_in_one_line_are_found():
    lines = [f"INFO mail from {name(n)} was passed to {name(1000 + n)} at once" for n in range(40)]
    assert counted(lines) == {"INFO mail from <*> was passed to <*> at once": 40}


def test_names_are_found_where_hardly_two_lines_have_the_same_mix_of_them():
    random = np.random.default_rng(0)
    people = [*map(name, range(18)), "jared", "ahmed"]
    form = '{{"msg": "{}", "user": "{}", "region": "{}", "friend": "{} {}"}}'
    messages = ["sent mail", "read the mail", "gone"]
    lines = [form.format(messages[n % 3], *random.choice(people, 4)) for n in range(9000)]
    assert list(counted(lines).values()) == [3000] * 3


def test_errors_need_more_evidence_than_other_lines():
    things = ["database", "cache", "queue", "broker", "mirror"]
    assert len(counted([f"INFO the {thing} is slow" for thing in things])) == 1
    assert len(counted([f"ERROR the {thing} is slow" for thing in things])) == 5


def test_a_name_that_is_known_from_one_pattern_needs_less_evidence_in_another():
    lines = [f"new session for user {name(n)}" for n in range(9)]
    lines += [f"old password of user {name(n)}" for n in range(2)]
    assert counted(lines) == {"new session for user <*>": 9, "old password of user <*>": 2}


@pytest.mark.parametrize(
    ("form", "words"),
    [
        ("09:00:00 {} backup of the volume", "TRACE DEBUG INFO NOTICE WARN ERROR FATAL"),
        ("{}0301 09:00:00.1 1 sync.go:242] sync ended", "I W E F"),
        ("host kern.{} the disk spun up", "info notice warn err crit"),
        ('{{"level": {}, "msg": "the disk spun up"}}', "10 20 30 40 50 60"),
        ('{{"method": "GET", "path": "/cart", "status": {}, "bytes": 404}}', "200 201 302 403 404 500 503"),
        ("method=GET path=/cart status_code={} bytes=404", "200 201 302 403 404 500 503"),
        ('[GIN] 09:00:00 | {} | 924.2µs | 10.0.0.1 | GET "/cart"', "200 201 302 403 404 500 503"),
        ('10.0.0.1 - - [01/Mar/2025:09:00:00 +0000] "GET / HTTP/1.1" {} 404', "200 201 302 403 404 500"),
        ("the upstream responded with {}", "200 201 302 403 404 500 503"),
        (
            "ERROR the job stopped: {}",
            "urllib3.exceptions.SSLError psycopg2.errors.DiskFull S3Error KeyError",
        ),
        ("the payment service {}", "started stopped reloaded paused resumed"),
        ('{{"app": "shop", "msg": "{}"}}', "ready idle busy asleep awake"),
    ],
)
def test_these_are_never_taken_for_names_even_among_many_names(form, words):
    lines = [f"{form.format(word)} by {name(n)}" for word in words.split() for n in range(60)]
    assert sorted(counted(lines).values()) == [60] * len(words.split())


def test_long_dumps_are_one_pattern_and_long_messages_that_differ_are_not():
    dumps = [f"DEBUG request body: {' '.join(name(99 * n + i) for i in range(50 + n))}" for n in range(6)]
    others = [f"DEBUG {kind} said: {' '.join(map(name, range(50)))}" for kind in ("cache", "queue")]
    found = counted(dumps + others)
    assert found["DEBUG request body: ..."] == 6 and len(found) == 3


def crowded_log(kind):
    random = np.random.default_rng(1)
    if kind == "names":
        noise = [f"INFO user {name(n)} signed in" for n in range(3000)]
    else:
        lengths = random.integers(3, 40, size=3000)
        noise = [f"DEBUG query was {' '.join(map(name, random.integers(50, size=n)))}" for n in lengths]
    lines, kinds = log(500)
    return [*noise, *lines], Counter(kinds)


@pytest.mark.parametrize("kind", ["names", "free text"])
def test_past_the_limit_only_the_crowd_is_merged_and_a_notice_says_so(monkeypatch, kind):
    monkeypatch.setattr(counts, "MOST_TEMPLATES", 250)
    lines, kinds = crowded_log(kind)
    batch = batch_of(lines)
    whole = tally_of(batch)
    table = PatternTable(whole)
    assert len(whole.items) <= 2 * 250
    assert sorted(table.counts) == sorted([3000, *kinds.values()])
    assert np.bincount(table.assign(batch)).tolist() == table.counts.tolist()
    (notice,) = table.notices()
    assert f'"{described(whole)[0].template}" (3,000)' in notice
    for seed in range(3):
        assert described(merged_at_random(batch, seed)) == described(whole)


def test_memory_is_bounded_even_if_no_two_lines_share_anything(monkeypatch):
    monkeypatch.setattr(counts, "MOST_TEMPLATES", 50)
    lines = [f"{name(n).title()}Error in {name(n)}" for n in range(150)] + ["FATAL gone", "all is well"]
    patterns = described(tally_of(batch_of(lines)))
    assert {pattern.severity: pattern.count for pattern in patterns} == {
        "error": 150,
        "fatal": 1,
        "routine": 1,
    }
