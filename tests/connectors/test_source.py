import gzip
import io
import os
import signal
import subprocess
import sys
import threading
import zipfile
from contextlib import contextmanager

import msgpack
import numpy as np
import pytest
from reading import element, items, notices, read, read_in_splits, refusal, saved, source
from test_decoding import COMPRESSORS

from streamcore.connectors.files.weights import read_weights
from streamcore.connectors.formats.base import Layout
from streamcore.connectors.formats.csv.details import CsvDetails
from streamcore.errors import InputError

SETS = "".join(f"{i} {i + 1} {i + 2}\n" for i in range(3000)).encode()
ITEMS = [(i, [i, i + 1, i + 2]) for i in range(3000)]


@contextmanager
def piped(content, hold=None):
    """The path of a pipe that gives `content`, and ends once `hold` is set."""
    out, into = os.pipe()

    def feed():
        with open(into, "wb") as stream:
            stream.write(content)
            stream.flush()
            if hold:
                hold.wait(60)

    feeder = threading.Thread(target=feed, daemon=True)
    feeder.start()
    yield f"/dev/fd/{out}"
    feeder.join()
    os.close(out)


def zipped(name):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(name, "x")
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "format"),
    [
        ("a.txt", "1 2\n3 4\n", "edges"),
        ("a.txt", "1 2\n3 4 5\n", "sets"),
        ("a.txt", "1 2 3\n4 5 6\n", "sets"),
        ("a.txt", "1 2\n" * 999 + "3\n", "sets"),
        ("a.txt", "# c\n" * 2000 + "1 2\n" * 1000 + "3\n", "edges"),
        ("a.txt", "1\n-1 3:1\n", "libsvm"),
        ("a.SVM.gz", "1\n-1\n", "libsvm"),
        ("a.txt", "12:30 lunch\n1 2\n", "text"),
        ("a.txt", "# only\n# headings\n", "text"),
        ("a.fvecs", "%%MatrixMarket matrix array real general\n1 1\n1\n", "mtx"),
    ],
    ids=lambda value: value[:12],
)
def test_the_format_is_judged_by_magic_extension_and_first_records(tmp_path, name, content, format):
    assert source(saved(tmp_path, content, name)).layout.format == format


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \r\n\n", "empty"),
        (zipped("[Content_Types].xml"), "spreadsheet"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "spreadsheet"),
        (b"7z\xbc\xaf\x27\x1c", "Unpack"),
        (b"\x89PNG\r\n\x1a\n", "image"),
        (b"\xff\xd8\xff\xe0", "image"),
        (bytes(range(256)), "binary"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_data_is_refused_by_name(tmp_path, content, message):
    assert message in refusal(saved(tmp_path, content), reader=source).removeprefix(str(tmp_path))


@pytest.mark.parametrize(
    ("content", "format"),
    [
        ("My baskets\n" + "1 2 3 4\n5\n" * 20, "sets"),
        ("1 1:1 2:1\n0 4:1\n" * 20 + "1 2:oops\n", "libsvm"),
        ("1 2 3\n" * 20, "edges"),
    ],
    ids=lambda value: value[:8],
)
def test_a_doubtful_format_gets_a_notice(tmp_path, content, format):
    doubtful = source(saved(tmp_path, content))
    assert f"--format {format}" in notices(doubtful)[0]
    assert not notices(source(tmp_path / "data", format=doubtful.layout.format))


def test_missing_and_unlike_inputs_are_refused_before_reading(tmp_path):
    sets = saved(tmp_path, SETS)
    assert "no such file" in refusal(sets, tmp_path / "gone", reader=source)
    assert "cannot be read" in refusal(sets / "below", reader=source)
    assert "only once" in refusal("-", "-", reader=source)
    assert "its format is text" in refusal(sets, saved(tmp_path, "words\n", "b"), reader=source)


def test_an_input_that_leaves_no_item_is_refused(tmp_path):
    assert "no records" in refusal(saved(tmp_path, "# nothing\n"), format="sets")
    assert "every record was skipped" in refusal(saved(tmp_path, "1 1:nan\n"), on_error="skip")


@pytest.mark.parametrize("before", [0, 2000])
def test_a_record_past_the_limit_is_refused(tmp_path, before):
    path = saved(tmp_path, gzip.compress(b"1 2 3\n" * before) + gzip.compress(b"1 " * 2**19) * 65)
    assert f"line {before + 1}: the record is longer than 64 MiB" in refusal(path)


def test_numbers_run_on_across_inputs(tmp_path):
    cut = SETS.index(b"\n1000 ")
    paths = saved(tmp_path, SETS[:cut], "a"), saved(tmp_path, gzip.compress(SETS[cut:]), "b")
    both = source(*paths, chunk=999, workers=3)
    assert both.count is None and both.count_records() == 3000
    assert items(both.batches()) == items(both.batches()) == read_in_splits(*paths, size=5000) == ITEMS
    assert both.records == 3000
    assert both.bytes_read == both.bytes_total == sum(path.stat().st_size for path in paths)


def test_the_earliest_fault_is_the_one_reported(tmp_path):
    first = saved(tmp_path, "1 1:1\n" * 5, "a")
    second = saved(tmp_path, "1 1:1\n\n1 1:inf\n1 oops\n" + "1 x\n" * 50, "b")
    for size in (1, 9, 1000):
        assert "b, line 3: a value" in refusal(first, second, format="libsvm", chunk=size, workers=2)
        assert "b, line 3: a value" in refusal(
            first, second, format="libsvm", reader=read_in_splits, size=size
        )


@pytest.mark.parametrize(
    "encode", [str.encode, lambda t: gzip.compress(t.encode()), lambda t: t.encode("utf-16")]
)
def test_reading_resumes_after_any_batch(tmp_path, encode):
    text = "1 1:1\r\n\r\n1 oops\n1 2:2\r1 3:3"
    paths = saved(tmp_path, encode(text), "a"), saved(tmp_path, encode(text), "b")
    options = {"format": "libsvm", "on_error": "skip"}
    whole, done = source(*paths, chunk=5, workers=2, **options), []
    for batch in whole.batches():
        done += items([batch])
        resumed = source(*paths, **options)
        rest = items(resumed.batches(msgpack.unpackb(msgpack.packb(whole.position))))
        assert [key for key, _ in done + rest] == [0, 2, 3, 4, 6, 7]
        assert (resumed.records, resumed.skipped) == (8, 2)
    assert "a, line 3" in whole.notices[0]


def test_resuming_parses_nothing_earlier_and_keeps_the_line_numbers(tmp_path):
    path = saved(tmp_path, SETS + b"x\n")
    first = source(path, chunk=30_000)
    next(first.batches())
    saved(tmp_path, SETS.replace(b"\n1500 ", b"\noops ") + b"x\n")
    with pytest.raises(InputError, match="line 3001"):
        list(source(path).batches(first.position))


def test_a_split_is_read_through_the_opener_without_the_rest_of_the_file():
    taken = []

    class Counted(io.BytesIO):
        def readinto(self, buffer):
            taken.append(super().readinto(buffer))
            return taken[-1]

    remote = source("memory://sets", opener=lambda path: Counted(SETS))
    split = remote.splits(1000)[20]
    first = SETS[: split.start].count(b"\n")
    assert items(remote.read(split, first, first)) == ITEMS[first : SETS[: split.stop].count(b"\n")]
    assert sum(taken) == split.stop - split.start


@pytest.mark.parametrize(
    "encode", [bytes, lambda data: data.decode().encode("utf-16"), *COMPRESSORS.values()]
)
def test_a_pipe_is_read_as_a_file_is_but_once(encode):
    with piped(encode(SETS)) as path:
        pipe = source(path, workers=2)
        assert not pipe.rereadable and pipe.bytes_total is None
        assert items(pipe.batches()) == ITEMS
        with pytest.raises(InputError, match="only once"):
            next(pipe.batches())


@pytest.mark.parametrize("order", "CF")
def test_an_array_may_come_through_a_pipe(order):
    file = io.BytesIO()
    np.save(file, np.array([row for _, row in ITEMS], order=order))
    with piped(file.getvalue()) as path:
        assert read(path, chunk=1000) == ITEMS


def test_a_silent_pipe_gives_up_what_it_has_and_then_empty_batches():
    hold, found = threading.Event(), []
    with piped(SETS + b"7 8", hold) as path:
        for batch in source(path, workers=2).batches():
            found += items([batch])
            if not len(batch) and found == ITEMS:
                hold.set()
        assert hold.is_set() and found == [*ITEMS, (3000, [7, 8])]


def test_ctrl_c_ends_a_wait_on_standard_input(tmp_path):
    script = """
import signal
from streamcore.connectors.source import Source
from streamcore.options import Options
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    for batch in Source(["-"], Options(k=1)).batches():
        print(flush=True)
except KeyboardInterrupt:
    raise SystemExit(7)
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, **pipes) as child:
        child.stdin.write(SETS)
        child.stdin.flush()
        child.stdout.readline()
        child.send_signal(signal.SIGINT)
        assert child.wait(60) == 7


def test_a_layout_survives_msgpack():
    layout = Layout(
        "csv", "csv, all columns", b"a,b\n", ("a", "b"), CsvDetails(",", 1), {"parts": []}, [["a"]]
    )
    assert Layout.from_dict(msgpack.unpackb(msgpack.packb(layout.to_dict()))) == layout


def test_a_giant_set_is_one_record(tmp_path):
    (batch,) = source(saved(tmp_path, b"123456 " * 10**6 + b"\n")).batches()
    assert len(batch) == 1 and batch.data[0].values.tolist() == [element("123456")] * 10**6


@pytest.mark.parametrize(
    "content",
    [
        b"7 2\ncaf\xc3\xa9 0.5\n#tag 0",
        b"# weights\n% v 2\ntoken,weight\r\n7,2,\r\n\r\ncaf\xe9, .5\r\n#tag,0\r\n",
        '"7"\t2\n"café"\t5e-1\n7\t2.0\n#tag;0\n'.encode("utf-16"),
    ],
)
def test_weights_are_read_from_untidy_files(tmp_path, content):
    assert read_weights(str(saved(tmp_path, content))) == {"7": 2, "café": 0.5, "#tag": 0}


@pytest.mark.parametrize("line", ["b", "b heavy", "b -1", "b nan", "b inf", "b 1 2", "a 3"])
def test_a_faulty_weight_is_refused_at_its_line(tmp_path, line):
    assert "data, line 2: " in refusal(str(saved(tmp_path, f"a 1\n{line}\n")), reader=read_weights)


def test_a_file_without_weights_is_refused(tmp_path):
    assert "no weights" in refusal(str(saved(tmp_path, "token weight\n")), reader=read_weights)
