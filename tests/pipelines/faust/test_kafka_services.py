"""Avro with a schema registry, OAuth tokens and Prometheus metrics.

No registry or issuer of tokens is packaged, so a small server here answers as their documentation says.
"""

import base64
import io
import json
import threading
import time
from dataclasses import replace
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs
from urllib.request import urlopen

import broker
import fastavro
import pytest
from kafka_running import (
    Topic,
    covered,
    eventually,
    last_error,
    only_apache,
    random_sets,
    server,
    topic_fixture,  # noqa: F401
)
from prometheus_client.parser import text_string_to_metric_families
from test_kafka_messages import OPTIONS, batched

from streamcore.connectors.kafka import services
from streamcore.connectors.kafka.client import ClientSettings
from streamcore.connectors.kafka.plain import PlainReader
from streamcore.connectors.kafka.reading import BadMessage
from streamcore.errors import InputError

SETS = random_sets(600)
LOGIN = "ann:a-web-secret"
SHOP = {"type": "record", "name": "shop.Shop", "fields": [{"name": "code", "type": "bytes"}]}
FIELDS = [
    {"name": "basket", "type": {"type": "array", "items": "long"}},
    {"name": "at", "type": {"type": "long", "logicalType": "timestamp-millis"}},
]
FIRST = {"type": "record", "name": "Sale", "fields": FIELDS}
SECOND = FIRST | {"fields": [{"name": "shop", "type": ["null", "shop.Shop"]}, *FIELDS]}
REGISTRY = {
    "/schemas/types": ["AVRO"],
    "/schemas/ids/1": {"schema": json.dumps(FIRST)},
    "/schemas/ids/300": {
        "schema": json.dumps(SECOND),
        "references": [{"name": "shop.Shop", "subject": "a/shop", "version": 2}],
    },
    "/subjects/a%2Fshop/versions/2": {"schema": json.dumps(SHOP)},
    "/subjects/sale/versions/1": {"schema": json.dumps(FIRST)},
    "/schemas/ids/5": {
        "schema": json.dumps(["shop.Shop", "Sale"]),
        "references": [
            {"name": "shop.Shop", "subject": "a/shop", "version": 2},
            {"name": "Sale", "subject": "sale", "version": 1},
        ],
    },
    "/schemas/ids/3": {"schemaType": "JSON", "schema": "{}"},
    "/schemas/ids/4": {"schemaType": "PROTOBUF", "schema": ""},
}


def token(scope):
    """Unsigned, which Kafka's own validator for tests accepts."""
    parts = {"alg": "none"}, {"sub": "ann", "iat": time.time() - 5, "exp": time.time() + 600, "scope": scope}
    return "".join(
        base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") + "." for part in parts
    )


class Web(BaseHTTPRequestHandler):
    is_down = False

    def do_GET(self):
        self.send_error(503) if self.is_down else self.answer(REGISTRY.get(self.path))

    def do_POST(self):
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        granted = form["grant_type"] == ["client_credentials"]
        self.answer({"access_token": token(form["scope"][0]), "expires_in": 1} if granted else None)

    def answer(self, body):
        allowed = self.headers["Authorization"] == "Basic " + base64.b64encode(LOGIN.encode()).decode()
        self.send_response(401 if not allowed else 404 if body is None else 200)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def web():
    with ThreadingHTTPServer((broker.HOST, 0), Web) as running:
        threading.Thread(target=running.serve_forever, daemon=True).start()
        yield f"http://{broker.HOST}:{running.server_port}"
        running.shutdown()


def avro(number, members, minute=0):
    written, named = io.BytesIO(), {}
    fastavro.parse_schema(SHOP, named)
    row = {"basket": members, "at": datetime(2026, 3, 1, 12 + minute // 60, minute % 60, tzinfo=UTC)}
    schema = fastavro.parse_schema(FIRST if number == 1 else SECOND, named)
    fastavro.schemaless_writer(written, schema, row | {"shop": {"code": b"\xff"}})
    return b"\0" + number.to_bytes(4) + written.getvalue()


def test_avro_of_two_schemas_is_recognised_and_has_windows_by_its_timestamps(topic, web, monkeypatch):
    monkeypatch.setenv("STREAMCORE_KAFKA_BASIC_AUTH_USER_INFO", LOGIN)
    topic.create(1)
    topic.send([avro(1 if i % 2 else 300, members, i // 5) for i, members in enumerate(SETS)])
    topic.run("close")
    work = "work", "-k", 4, "--column", "basket", "--window", "1h", "--time-field", "at"
    assert "Pass --schema-registry URL" in topic.start(*work).ended().error
    topic.start(*work, "--schema-registry", web)
    answers = list(map(json.loads, topic.collect("--schema-registry", web).out.splitlines()))
    assert [answer["items"] for answer in answers] == [300, 300]
    for answer in answers:
        picks = [SETS[int(place[2:])] for place in answer["ids"]]
        assert [json.loads(record)["basket"] for record in answer["records"]] == picks
        assert answer["value"] == covered(picks)


def reader_of(address, monkeypatch, login=LOGIN, **options):
    monkeypatch.setenv("STREAMCORE_KAFKA_BASIC_AUTH_USER_INFO", login)
    registry = ClientSettings.of("127.0.0.1:1", None, address).registry
    return PlainReader("t", "avro", replace(OPTIONS, column=("basket",), **options), registry=registry)


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (b"[1, 2, 3]", "does not start with a schema's number"),
        (avro(1, [1, 2, 3])[:-4], "does not fit the Avro schema 1"),
        (b"\0\0\0\0\x09", "the registry has no schema 9"),
        (b"\0\0\0\0\x04", "the schema 4 is PROTOBUF, not Avro"),
    ],
)
def test_a_bad_avro_message_is_named_or_skipped(value, reason, web, monkeypatch):
    messages = batched(enumerate([avro(1, [1]), value, b'\0\0\0\0\x03{"basket": [2]}']))
    with pytest.raises(BadMessage, match=f"offset 1: .*{reason}"):
        reader_of(web, monkeypatch).read(0, messages)
    (read,), skips = reader_of(web, monkeypatch, on_error="skip").read(0, messages)
    assert (read.batch.labels(), skips) == (["0:0", "0:2"], [(1, 1)])


def test_a_union_of_references_and_a_time_beyond_any_calendar_are_read(web, monkeypatch):
    second_of_the_union = b"\0\0\0\0\x05\x02" + avro(1, [1, 2])[5:]
    written = io.BytesIO()
    fastavro.schemaless_writer(written, FIRST, {"basket": [3], "at": 2**63 - 1})
    messages = batched(enumerate([second_of_the_union, b"\0\0\0\0\x01" + written.getvalue()]))
    (read,), _ = reader_of(web, monkeypatch).read(0, messages)
    assert list(map(json.loads, read.batch.record_bytes())) == [
        {"basket": [1, 2], "at": "2026-03-01T12:00:00+00:00"},
        {"basket": [3], "at": str(2**63 - 1)},
    ]


def test_a_registry_that_cannot_be_asked_makes_no_message_a_bad_one(web, monkeypatch):
    monkeypatch.setattr(services, "_PAUSES", (0, 0))
    for address, login, said in (
        (web, "ann:mistyped", "HTTP status 401"),
        (f"{web}/elsewhere", LOGIN, "HTTP status 404"),
        (f"http://{broker.HOST}:{broker.free_ports(1)[0]}", LOGIN, "cannot be reached"),
    ):
        with pytest.raises(InputError, match=said) as refusal:
            reader_of(address, monkeypatch, login, on_error="skip").read(0, batched([(0, avro(1, [1]))]))
        assert not isinstance(refusal.value, BadMessage) and "ann" not in str(refusal.value).replace(
            "cannot", ""
        )


@only_apache
def test_oauth_logs_in_with_a_token_from_an_issuer_or_a_file(web, tmp_path):
    settings, (client, secret) = tmp_path / "client.properties", LOGIN.split(":")
    login = ("--client-config", settings)

    def configure(url=f"{web}/token", secret=secret, scope="select"):
        settings.write_text(
            "security.protocol=SASL_PLAINTEXT\nsasl.mechanism=OAUTHBEARER\n"
            f"sasl.oauthbearer.token.endpoint.url={url}\n"
            f'sasl.jaas.config=OAuthBearerLoginModule required clientId="{client}" clientSecret="{secret}";\n'
            f"sasl.oauthbearer.scope={scope}\n"
        )

    with Topic(tmp_path, server().sasl_address) as topic:
        configure(secret="mistyped")
        assert "token.endpoint.url refused the request (HTTP status 401)" in topic.run("close", *login).error
        configure(scope="another")
        assert "did not accept the OAuth token" in topic.run("close", *login).error
        configure()
        said = topic.produce(SETS, *login).err
        worker = topic.start("work", "-k", 5, *login).says("working on")
        configure(topic.file(token("select") + "\n").as_uri())
        assert topic.collect(*login).result["items"] == len(SETS)
        assert secret not in said + worker.stop().err


def test_a_worker_reports_its_counts_when_asked_to(topic):
    (port,) = broker.free_ports(1)
    topic.create(2)
    topic.send([*SETS, b"{broken"], partitions=2)
    work = "work", "-k", 5, "--block-size", 70, "--on-error", "skip", "--metrics-port", port
    topic.start(*work).says("working on")

    def scraped():
        with urlopen(f"http://{broker.HOST}:{port}/metrics") as reply:
            families = text_string_to_metric_families(reply.read().decode())
        samples = [sample for family in families for sample in family.samples]
        assert all(sample.labels["topic"] == topic.name for sample in samples)
        return {sample.name[11:]: sample.value for sample in samples if sample.labels["partition"] == "0"}

    eventually(lambda: scraped().get("blocks_total") == 4)
    assert scraped() == {"lag": 0, "items_total": 300, "blocks_total": 4, "skipped_total": 1, "late_total": 0}
    assert "a --metrics-port of its own" in last_error(topic.start(*work).ended())
