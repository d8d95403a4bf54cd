"""The records that we write, what the journal makes of them, and the client's settings."""

from pathlib import Path

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kafka_running import HOUR, NOON
from running import run
from test_kafka_messages import batched, items_of

from streamcore.connectors.kafka import answers
from streamcore.connectors.kafka.client import ClientSettings
from streamcore.connectors.kafka.journal import JobSettings, JournalState, draft
from streamcore.connectors.kafka.packed import PackedReader
from streamcore.connectors.kafka.reading import BadMessage, Windows
from streamcore.connectors.kafka.records import (
    KIND,
    VERSION,
    BlockStart,
    CompressedBlock,
    PieceAssembler,
    decode,
    encode,
    split,
)
from streamcore.connectors.python.objects import records_of
from streamcore.connectors.storage.envelope import NewerFormat, seal
from streamcore.engines.coreset.finish import finish
from streamcore.errors import InputError
from streamcore.options import Options

FIXTURES = Path(__file__).parents[2] / "fixtures"


def stored(name, version=1):
    """The messages of one topic, as that version of the format wrote them."""
    return msgpack.unpackb((FIXTURES / f"kafka-{name}-{version}.msgpack").read_bytes())


def history(values):
    found = JournalState()
    for record in filter(None, map(PieceAssembler().add, values)):
        found.add(record)
    return found


def blocks(values):
    return list(map(CompressedBlock.of, filter(None, map(PieceAssembler().add, values))))


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_every_version_is_still_read(version):
    """The stream was the sets {i, i + 1, …, 2i} for i below 20, with k = 2 and blocks of 12."""
    values = [value for name in ("journal", "items", "core-sets") for value in stored(name, version)]
    types = {"run", "sent", "close", "job", "withdrawal", "fault", "skip", "items", "piece", "core-set"}
    assert {decode(value)["type"] for value in values} == types
    assert {msgpack.unpackb(value)["version"] for value in values} == {version}

    journal = history(stored("journal", version))
    plan = journal.jobs["default"].plan
    assert (journal.records, journal.ends("default"), journal.skipping) == (20, [2], {"default"})
    assert journal.faults == {"default": {(0, 2): "an error"}}
    messages = list(enumerate(stored("items", version)))
    items = items_of(PackedReader("t", journal.origin, plan.options), messages)
    assert items.labels() == list(range(20))
    assert records_of(items) == [" ".join(map(str, range(i, 2 * i + 1))) for i in range(20)]

    whole, pieced = blocks(stored("core-sets", version))
    assert whole.span == pieced.span and whole.span.stop == BlockStart(0, 12, 1, 12)
    result = finish(pieced.core_set, plan).result
    assert (result.ids, result.gains, result.items) == ([11, 5], [12, 6], 12)


@pytest.mark.parametrize("version", range(2, VERSION + 1))
def test_every_version_of_a_job_with_windows_is_still_read(version):
    """The same sets, one each six minutes from noon, in blocks of 6. The set 15 was sent with noon's time."""
    journal, noon = history(stored("windows-journal", version)), NOON // HOUR
    job, found = journal.jobs["default"], blocks(stored("windows-core-sets", version))
    assert (job.form, job.windows, journal.answered) == ("json", Windows(HOUR, 0, None), {"default": [20]})
    counts = [{w - noon: each.provenance.items for w, each in block.by_window.items()} for block in found]
    # The first item closes all earlier windows, and so ends an empty block.
    assert counts == [{}, {0: 6}, {0: 4}, {1: 5}] and [block.late for block in found] == [0, 0, 0, 1]
    assert found[1].span.stop == BlockStart(6, 0, 1, 6, NOON + 6 * HOUR // 10, ((noon, 6),))
    assert finish(found[1].by_window[noon], job.plan).result.ids == ["0:5", "0:2"]


@pytest.mark.parametrize("version", range(1, answers.VERSION + 1))
def test_every_version_of_the_windows_answers_is_still_read(version):
    values = (FIXTURES / f"kafka-answers-{version}.jsonl").read_bytes().splitlines()
    first, second = map(answers.AnswerAssembler().add, values)
    assert (first.start, first.end, second.end) == (NOON, NOON + HOUR, NOON + 2 * HOUR)
    assert (first.fields["ids"], first.fields["value"], second.fields["late"]) == (["0:9", "0:5"], 14, 1)
    ((offset, mark),) = first.resume["positions"]
    assert (offset, BlockStart.from_dict(mark).offset) == (3, 10)
    with pytest.raises(NewerFormat):
        answers.AnswerAssembler().add(b'{"version": %d}' % (answers.VERSION + 1))


def test_a_newer_version_is_refused_and_never_skipped():
    origin, newer = history(stored("journal")).origin, seal(KIND, 3, {"type": "items"})
    with pytest.raises(BadMessage, match="format version 3"):
        PackedReader("t", origin, Options.of(k=1, on_error="skip")).read(0, batched([(0, newer)]))


@given(st.integers(400, 3000), st.randoms())
def test_pieces_fit_and_are_put_together_among_repeats_and_strays(limit, random):
    first, second = (encode("skip", job=letter * 3000) for letter in "ab")
    pieces = [*split(first, limit), *list(split(first, limit + 1))[1:], *list(split(second, limit))[:-1] * 2]
    assert max(map(len, split(first, limit))) <= limit
    random.shuffle(pieces)
    assert [record["job"][0] for record in map(PieceAssembler().add, pieces) if record] == ["a"]


def test_the_earliest_settings_and_the_earliest_close_win():
    def job(k):
        return encode("job", job="j", settings=JobSettings(draft(Options.of(k=k)), (0,)).to_dict())

    assert history([job(1), job(2)]).jobs["j"].asked.options.k == 1
    assert history([job(1), encode("withdrawal", job="j"), job(2)]).jobs["j"].asked.options.k == 2
    closes = history(encode("close", job=job, ends=[end]) for job, end in [(None, 1), (None, 2), ("j", 3)])
    assert (closes.ends("other"), closes.ends("j")) == ([1], [3])


def test_runs_number_on_from_each_other_and_never_share_a_number():
    origin = history(stored("journal")).origin.to_dict()
    a, b, c, d = (encode("run", run=name, origin=origin) for name in "abcd")
    sent = {name: encode("sent", run=name, records=10) for name in "abc"}
    runs = history([a, a, sent["a"], b, c, sent["c"], sent["b"], d])
    assert runs.firsts == {"a": 0, "b": 10, "c": 2 * 10**12, "d": 2 * 10**12 + 10}


def test_a_java_clients_properties_are_read_and_the_environment_overrides_them(tmp_path, monkeypatch):
    (path := tmp_path / "client.properties").write_text(
        "# A comment\nsecurity.protocol = SASL_SSL\nacks=all\n"
        "sasl.jaas.config=a.PlainLoginModule required \\\n"
        "  username='ann' \\\n  password=\"hid=den\";\n"
    )
    client = ClientSettings.of("a:1, b,[::1]:2", str(path))
    assert client.servers == ("a:1", "b:9092", "[::1]:2") and client.tls.check_hostname
    assert client.login == {"mechanism": "PLAIN", "username": "ann", "password": "hid=den"}
    assert "hid=den" not in repr(client)
    monkeypatch.setenv("STREAMCORE_KAFKA_SASL_PASSWORD", "other")
    assert ClientSettings.of("a:1", str(path)).login["password"] == "other"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sasl.password hidden", "line 1: this is not NAME=VALUE"),
        ("sasl.pasword=hidden", "Did you mean sasl.password"),
        ("sasl.password=hidden", "no use with security.protocol=PLAINTEXT"),
        ("security.protocol=hidden", "must be one of"),
        ("security.protocol=SASL_SSL\nsasl.password=hidden", "needs a username"),
        ("security.protocol=SSL\nssl.ca.location=hidden", "ssl.ca.location cannot be loaded"),
        ("security.protocol=SSL\nssl.certificate.location=hidden", "ssl.certificate.location cannot be"),
    ],
)
def test_bad_client_settings_are_named_without_their_values(text, message, tmp_path):
    (path := tmp_path / "client.properties").write_text(text)
    with pytest.raises(InputError, match=message) as refusal:
        ClientSettings.of("a:1", str(path))
    assert "hidden" not in str(refusal.value)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--broker", "ann:hidden@127.0.0.1:1"], "takes HOST:PORT"),
        (["--topic", "a b"], "--topic may hold"),
        (["--job", "a.b"], "--job may hold"),
        (["--shuffle"], "Pass --shuffle to `streamcore kafka produce`"),
        (["--initial", "absent"], "no such file"),
    ],
)
def test_bad_usage_is_refused_before_connecting(arguments, message):
    given = {"-k": 1, "--broker": "127.0.0.1:1", "--topic": "t"}
    usual = [word for flag, value in given.items() if flag not in arguments for word in (flag, value)]
    error = run("kafka", "work", *usual, *arguments).error
    assert message in error and "hidden" not in error
