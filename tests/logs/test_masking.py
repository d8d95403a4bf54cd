"""Which parts of a record vary, and which never do."""

import json

import numpy as np
import pytest
from log_samples import CHAINED_TRACE, GO_TRACE, JAVA_TRACE, PYTHON_TRACE

from streamcore.items.columns import Ragged
from streamcore.logs.masking.templates import templates_of
from streamcore.logs.tokens import SEVERITIES, hash_kinds, severities_of
from streamcore.logs.wording import word_templates


def masked(*records):
    return templates_of(Ragged.of_bytes(record.encode() for record in records))


def rows(templates):
    return np.split(templates.values, templates.offsets[1:-1])


ALIKE = [
    ("Mon Jan  3 10:00:01 PM started", "2024-05-06T07:08:09Z Started"),
    ("open /etc/hosts failed", "open C:\\Users\\ann failed"),
    ("fetch https://example.org:8080/a done", "fetch mail.example.net: done"),
    ("no\xa0route to\xa0é", "no route to é"),
    ("mask ffffffff set", "mask 0x1f set"),
    ("link aa:bb:cc:dd:ee:ff is up", "link fe80::beef is up"),
    ("\x1b[1;31mERROR\x1b[0m no route", "ERROR no route"),
    (json.dumps({"msg": "\x1b[31mERROR\x1b[0m no route"}), '{"msg": "ERROR no route"}'),
    (json.dumps({"msg": "диск 😀 полон"}), '{"msg": "диск 😀 полон"}'),
    ('{"msg":"slow query","ms":12}', '{"ms": 3400, "msg": "slow query"}'),
    ('level=info msg="a=b c" took=3', 'took=44 level=info msg="a=b c"'),
    ("用户12登录成功", "用户345登录成功"),
    ("took 924.2µs", "took 1.2ms"),
    ('"GET /users/12?full=yes HTTP/1.1" 200 512', '"GET /users/7 HTTP/1.1" 200 404'),
    ('"GET / HTTP/1.1" 200 5 "-" "curl/8.1"', '"GET / HTTP/1.1" 200 5 "-" "Mozilla/5.0 (X11; Linux) Gecko"'),
    ('"GET / HTTP/1.1" 200 5 "https://a.org/?q=red&in=all"', '"GET / HTTP/1.1" 200 5 "-"'),
    ("failed\n" + JAVA_TRACE, ("failed\n" + JAVA_TRACE).replace("\n", "\r")),
    ("GET /cart took 500 ms", "GET /cart took 404 ms"),
    ("query returned 500 rows", "query returned 404 rows"),
    ("09:00:01,404 GET /cart", "09:00:01,500 GET /cart"),
    ('{"status": 200, "bytes": 500}', '{"status": 200, "bytes": 404}'),
    ("INFO [pool-1 thread-7] ready", "INFO [Thread-3] ready"),
    ("I0301 09:00:00.1 1 sync.go:242] ended", "I0302 09:00:00.1 1 sync.go:9] ended"),
    ("failed\n" + PYTHON_TRACE.format("KeyError"), "failed\nTraceback (most recent call last):\nKeyError: 7"),
]
DIFFERENT = [
    ("用户12登录成功", "用户12登录失败"),
    ("error 上 x y", "error 个 x y"),
    ('"GET /users/12 HTTP/1.1" 200 512', '"GET /orders/12 HTTP/1.1" 200 512'),
    ("limit memory:1024", "limit cores:1024"),
    ("icache on......0", "icache off.....0"),
    ("I/O error", "read/write error"),
    ("from NEW to DONE", "from DONE to NEW"),
    ("got error 1045 from it", "got error 1213 from it"),
    ("Started GET /\nCompleted 200 OK", "Started GET /\nCompleted 404 Not Found"),
    ("exited with code 0", "exited with code 137"),
    ("failed\n" + JAVA_TRACE.format("java.net.ConnectException"), "failed\n" + JAVA_TRACE.format("a.b.Gone")),
    (
        json.dumps({"trace": PYTHON_TRACE.format("KeyError")}),
        json.dumps({"trace": PYTHON_TRACE.format("Stop")}),
    ),
]


@pytest.mark.parametrize(("one", "other"), ALIKE)
def test_what_varies_is_masked(one, other):
    assert len(set(hash_kinds(masked(one, other)))) == 1


@pytest.mark.parametrize(("one", "other"), DIFFERENT)
def test_what_tells_events_apart_is_kept(one, other):
    assert len(set(hash_kinds(masked(one, other)))) == 2


@pytest.mark.parametrize(
    ("record", "severity"),
    [
        ("09:00:09:ERROR:backup:stopped", "error"),
        ("F0301 09:00:00.1 1 sync.go:242] ended", "fatal"),
        ("[2025-03-01 09:00:00] production.WARNING: slow", "warning"),
        ('{"level":50,"msg":"gone"}', "error"),
        ('{"msg":"no ERROR here","level":"debug"}', "warning"),
        ("INFO GET /cart 503", "error"),
        ("INFO 0 errors in 3 files", "routine"),
        ("the login was refused", "warning"),
        ("INFO stopping\n" + PYTHON_TRACE.format("KeyboardInterrupt"), "error"),
        (GO_TRACE, "fatal"),
    ],
)
def test_severity(record, severity):
    assert SEVERITIES[severities_of(masked(record))[0]] == severity


@pytest.mark.parametrize(
    ("record", "template"),
    [
        ("2025-03-01 09:00:00,123 INFO sent 12 of 40 to 10.0.0.1:80\r\n", "<*> INFO sent <*> of <*> to <*>"),
        ('{"ts": 17, "msg": "\\u0434\\u0430"}', '{"ts": <*>, "msg": "да"}'),
        ('"GET /v2/users/12?full=yes HTTP/1.1" 200 512', '"GET /v2/users/<*>" 200 <*>'),
        ("ERROR job 7\n" + CHAINED_TRACE, "ERROR job <*> ... KeyError ... shop.models.DoesNotExist"),
        (
            "ERROR job 7\n" + JAVA_TRACE.format("java.net.ConnectException"),
            "ERROR job <*> ... java.lang.IllegalStateException ... java.net.ConnectException",
        ),
        ('{\n  "msg": "ready",\n  "port": 80\n}', '{ "msg": "ready", "port": <*> }'),
    ],
)
def test_wording(record, template):
    assert word_templates(Ragged.of_bytes([record.encode()]), rows(masked(record))) == [template]


def test_any_bytes_give_a_template_that_does_not_depend_on_the_other_records():
    pieces = (
        b'GET ,/,\x1b,[,],\xe4,\xc2,\xa0,a,E,1,:,., ,\0,.com,?,200,",=,{,},\\,\\n,\\u00e9,\\ud83d,\\ude00'
    )
    pieces = [
        *pieces.split(b","),
        b",",
        b"\n",
        b"\r",
        b"\x1e",
        b"#033[",
        b"Error",
        b"status",
        b"://",
        b"\tat ",
    ]
    random = np.random.default_rng(0)
    records = [b"".join(pieces[i] for i in random.integers(len(pieces), size=n % 14)) for n in range(4000)]
    records.append(b"word " * 5000 + b"status=500")
    together = rows(templates_of(Ragged.of_bytes(records)))
    for record, template in zip(records, together, strict=True):
        assert templates_of(Ragged.of_bytes([record])).values.tolist() == template.tolist(), record
        assert len(template) <= len(record) + 1
    assert word_templates(Ragged.of_bytes(records), together)[-1].endswith("status=500")
