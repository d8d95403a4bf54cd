"""`streamcore patterns` and `streamcore.patterns`, as their users call them."""

import csv
import json
import signal
import subprocess
from collections import Counter

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from log_samples import CHAINED_TRACE, GO_TRACE, JAVA_TRACE, PYTHON_TRACE, log, name
from running import COMMAND, run, spawn

import streamcore
from streamcore.connectors.reader_options import ReaderOptions
from streamcore.connectors.source import Source
from streamcore.options import Options


def write(path, records, end="\n"):
    path.write_bytes("".join(f"{record}\n" for record in records).replace("\n", end).encode())
    return path


def test_errors_are_printed_first_with_their_traces(tmp_path):
    trace = "09:00:02 ERROR job 2 failed\n" + PYTHON_TRACE.format("KeyError")
    path = write(tmp_path / "app.log", ["09:00:01 INFO job 1 done", trace, "09:00:03 INFO job 3 done\a"])
    ran = run("patterns", path)
    assert ran.out.decode().splitlines() == [
        "Errors: 1 pattern, 1 record",
        "  1  <*> ERROR job <*> failed ... KeyError",
        "       only   09:00:02 ERROR job 2 failed",
        *(f"              {line}" for line in trace.splitlines()[1:]),
        "",
        "Routine: 1 pattern, 2 records",
        "  2  <*> INFO job <*> done",
        "       first  09:00:01 INFO job 1 done",
        "       last   09:00:03 INFO job 3 done\\x07",
    ]
    assert "read 3 records, and found 2 patterns" in ran.err


@pytest.mark.parametrize("ending", ["csv", "jsonl", "parquet"])
def test_each_record_is_assigned_to_the_pattern_of_its_kind(tmp_path, ending):
    lines, kinds = log(1000)
    rows_path = tmp_path / f"rows.{ending}"
    found = run("patterns", write(tmp_path / "app.log", lines), "--json", "--assign", rows_path).result
    if ending == "parquet":
        rows = pq.read_table(rows_path).to_pylist()
    else:
        text = rows_path.read_text().splitlines()
        rows = list(csv.DictReader(text) if ending == "csv" else map(json.loads, text))
    assert [int(row["id"]) for row in rows] == list(range(1000))
    assert [kinds[found["patterns"][int(row["pattern"])]["first"]] for row in rows] == kinds
    assert [pattern["count"] for pattern in found["patterns"]] == sorted(Counter(kinds).values())[::-1]


def test_a_pipe_can_be_assigned(tmp_path):
    ran = spawn("patterns", "-", "--assign", tmp_path / "rows.csv", input=b"sent 1\nlost 2\nlost 3\n")
    assert (ran.status, (tmp_path / "rows.csv").read_text()) == (0, "id,pattern\n0,1\n1,0\n2,0\n")


def test_ctrl_c_on_an_endless_pipe_prints_the_patterns_so_far():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, "patterns", "-", "--json"], **pipes) as process:
        # This is more than the first look at the input takes, so the count is under way when it is written.
        process.stdin.write(b"sent a letter to 7\n" * 700_000)
        process.stdin.flush()
        process.send_signal(signal.SIGINT)
        found = json.load(process.stdout)
    assert (process.returncode, found["partial"]) == (1, True)
    assert found["patterns"][0]["count"] == found["records"] > 0


def test_files_lines_and_tables_give_the_same_patterns(tmp_path):
    lines, _ = log(400)
    lines += [f"INFO user {name(n)} signed in" for n in range(20)]
    table = pa.table({"pid": range(len(lines)), "message": lines, "host": ["web"] * len(lines)})
    pq.write_table(table, tmp_path / "app.parquet")
    as_json = write(tmp_path / "app.jsonl", map(json.dumps, table.to_pylist()))
    expected = streamcore.patterns(write(tmp_path / "app.log", lines), assign=True)
    assert "INFO user <*> signed in" in [pattern.template for pattern in expected]
    assert streamcore.patterns(iter(lines), assign=True) == expected
    assert streamcore.patterns(lines, assign=True, multiline=False) == expected
    for data in (table, tmp_path / "app.parquet", as_json):
        found = streamcore.patterns(data, column="message", assign=True)
        assert found.assignments == expected.assignments
        assert found[0].template == expected[0].template
    assert streamcore.patterns(as_json, assign=True).assignments == expected.assignments


TRACES = {
    "Python": "ERROR request failed\n" + PYTHON_TRACE.format("KeyError"),
    "chained": "ERROR request failed\n" + CHAINED_TRACE,
    "Java": "ERROR request failed\n" + JAVA_TRACE.format("java.net.ConnectException"),
    "Go": "http: panic serving 10.0.0.1: boom\n" + GO_TRACE.split("\n\n")[1],
    "indented": "the settings are\n  size: 3\n  colour: red",
}


@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize("stamp", ["2025-03-01 09:00:00 ", "09:00:00.123 ", "Mar  1 09:00:00 web ", ""])
def test_a_continuation_stays_with_its_first_line_wherever_the_log_is_cut(tmp_path, stamp, end):
    records = [stamp + text for trace in TRACES.values() for text in ("served a page", trace)]
    # These come from the runtime, not from the logger, so they have no time of their own.
    records += [
        GO_TRACE,
        stamp + "served a page",
        'Exception in thread "main" ' + JAVA_TRACE.format("a.Gone"),
    ]
    if stamp:
        records.append(stamp + "running this query:\nSELECT name\nFROM users")
    records *= 3
    path = write(tmp_path / "app.log", records, end)
    expected = [(record + "\n").replace("\n", end).encode() for record in records]
    for chunk_bytes in (64, 333, 2**20):
        options = ReaderOptions.for_reading(Options.of(k=1, format="log", multiline=True), None, chunk_bytes)
        source = Source([str(path)], options)
        assert [record for batch in source.batches() for record in batch.record_bytes()] == expected
        splits = source.splits(500)
        assert len(splits) > 3 and sum(source.measure(split)[0] for split in splits) == len(records)


def test_traces_with_no_line_above_them_are_records_of_their_own():
    traces = [PYTHON_TRACE.format("KeyError"), PYTHON_TRACE.format("app.Gone"), JAVA_TRACE.format("a.Gone")]
    found = streamcore.patterns("\n".join(traces * 2).splitlines())
    assert [(pattern.count, pattern.example) for pattern in found] == [(2, trace) for trace in traces]


def test_select_joins_lines_only_when_asked(tmp_path):
    records = ["INFO ready", TRACES["Python"], "INFO ready"]
    path = write(tmp_path / "app.log", records)
    joined = run("select", path, "--format", "log", "--multiline", "--until", "100%")
    assert joined.out.decode() == f"{records[1]}\nINFO ready\n"
    assert run("select", path, "--format", "log", "-k", 1, "--json").result["items"] == 8
    assert run("patterns", path, "--no-multiline", "--json").result["records"] == 8
    assert "--format log" in run("select", path, "--multiline", "-k", 1).error


def test_unlike_shows_what_is_new_gone_and_much_more_or_less_frequent(tmp_path):
    before = {"served page": 1000, "slow query": 10, "cache hit": 300, "backup made": 2, "rare thing": 1}
    after = {"served page": 1100, "slow query": 9000, "cache hit": 3, "ERROR disk full": 1, "rare thing": 4}
    yesterday, today = (
        write(
            tmp_path / f"{day}.log", [f"{text} {n}" for text, count in counts.items() for n in range(count)]
        )
        for day, counts in (("yesterday", before), ("today", after))
    )
    found = run("patterns", today, "--unlike", yesterday, "--json").result
    assert {p["template"]: (p["before"], p["count"], p["change"]) for p in found["patterns"]} == {
        "served page <*>": (1000, 1100, "same"),
        "slow query <*>": (10, 9000, "more"),
        "cache hit <*>": (300, 3, "fewer"),
        "backup made <*>": (2, 0, "gone"),
        "ERROR disk full <*>": (0, 1, "new"),
        "rare thing <*>": (1, 4, "same"),
    }
    printed = run("patterns", today, "--unlike", yesterday).out.decode()
    assert printed.startswith("New: 1 pattern") and "backup made 1" in printed and "served" not in printed


def test_a_new_name_is_not_a_new_pattern():
    yesterday = [f"user {name(n)} signed in" for n in range(3)]
    (pattern,) = streamcore.patterns(["user ann signed in"], unlike=yesterday)
    assert (pattern.template, pattern.change) == ("user <*> signed in", "same")


def test_an_empty_log_has_no_patterns_and_makes_all_others_new_or_gone(tmp_path):
    empty = write(tmp_path / "empty.log", [])
    assert run("patterns", empty, "--json").result == {"records": 0, "patterns": []}
    assert [pattern.change for pattern in streamcore.patterns(["sent 1"], unlike=empty)] == ["new"]
    assert [pattern.change for pattern in streamcore.patterns([], unlike=["sent 1"])] == ["gone"]


def test_the_report_shows_records_as_text(tmp_path):
    path = write(tmp_path / "app.log", ["ERROR bad <script>alert(1)</script> \u202e", TRACES["Java"]])
    other = write(tmp_path / "old.log", ["<b>ready</b>"])
    assert run("patterns", path, "--unlike", other, "--report", tmp_path / "page.html").status == 0
    page = (tmp_path / "page.html").read_text()
    assert "&lt;script&gt;" in page and "&lt;b&gt;ready" in page and "\n\tat com.shop.Pool.take" in page
    assert "<script" not in page and "\u202e" not in page


def test_no_output_replaces_a_log(tmp_path):
    path = write(tmp_path / "app.jsonl", ['{"msg": "ready"}'])
    assert "app.jsonl" in run("patterns", path, "--assign", path).error
    assert path.read_text() == '{"msg": "ready"}\n'
