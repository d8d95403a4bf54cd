"""Input past a limit, and input that is large in one direction, in a process of its own."""

import gzip
import resource
import struct
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reading import saved

READ = """
import sys
from streamcore.connectors.source import Source
from streamcore.errors import InputError
from streamcore.options import Options
for path in sys.argv[2:]:
    try:
        source = Source([path], Options.of(k=1, workers=2, on_error=sys.argv[1]))
        print(sum(map(len, source.batches())), "items")
    except InputError as error:
        print(error)
print(*(name for name in ("pandas", "pyarrow") if name in sys.modules))
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
LONG = 2**26 + 10


def read_capped(*paths, on_error="stop", **options):
    """What became of each input under a cap of 1 GB, the heavy imports, and the peak in megabytes."""
    done = subprocess.run(
        [sys.executable, "-c", READ, on_error, *map(str, paths)],
        capture_output=True,
        timeout=200,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30)),
        **options,
    )
    assert done.returncode == 0, done.stderr.decode()
    *outcomes, imported, peak = done.stdout.decode().splitlines()
    return outcomes, imported, int(peak) // 1024


def test_what_is_past_a_limit_is_refused_within_a_gigabyte(tmp_path):
    too_long, header = (
        "longer than 64 MiB",
        b"{'descr': '<f8', 'fortran_order': False, 'shape': (9999999999, 99)}",
    )
    cases = {
        "first.csv": (b"1," * (LONG // 2), too_long),
        "later.csv": (
            b"x,y\n" + b"1,2\n" * 2000 + b"1," * (LONG // 2),
            f"line 2002: the record is {too_long}",
        ),
        "quote.csv": (
            b'id,text\n1,"' + b"word word word\n" * (LONG // 14),
            f"line 2: the record is {too_long}",
        ),
        "wide.csv": (b"1," * 2**24, "more than 1,048,576 fields"),
        "first.jsonl": (b"[" + b"1," * (LONG // 2) + b"1]\n", too_long),
        "later.jsonl": (
            b'"a"\n' * 2000 + b'"' + b"a" * LONG + b'"\n',
            f"line 2001: the record is {too_long}",
        ),
        "first.json": (b"[[" + b"1,\n" * (LONG // 3) + b"1]]", too_long),
        "later.json": (b"[" + b'"a",' * 2000 + b"[" * LONG, too_long),
        "deep.jsonl": (b'{"a":' * 2**22 + b"\n", "more than 64 levels"),
        "sets.txt": (b"1 " * (LONG // 2), too_long),
        "rows.npy": (b"\x93NUMPY\1\0" + struct.pack("<H", len(header)) + header, "too short"),
        "row.fvecs": (struct.pack("<if", 2**31 - 1, 1), "64 MiB"),
        "rows.mtx": (b"%%MatrixMarket matrix coordinate real general\n9 9 99999999999\n1 1 1\n", "entries"),
        "index.svm": (b"1 999999999999999999999999:1\n", "1 items"),
    }
    paths = [saved(tmp_path, gzip.compress(content, 1), name + ".gz") for name, (content, _) in cases.items()]
    for outcome, (name, (_, expected)) in zip(read_capped(*paths)[0], cases.items(), strict=True):
        assert expected in outcome, name


def test_an_archive_or_a_sheet_that_expands_too_far_is_refused_within_a_gigabyte(tmp_path):
    with (
        zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open("a.npy", "w") as member,
    ):
        for _ in range(257):
            member.write(bytes(2**20))
    packed = (tmp_path / "a.zip").read_bytes()
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    paths = [*(saved(tmp_path, packed, name) for name in ("a.zip", "a.npz", "a.xlsx")), tmp_path / "far.xlsx"]
    outcomes, _, peak = read_capped(*paths)
    assert ["past the limit" in outcome for outcome in outcomes] == [True] * 4, outcomes
    assert peak < 256


def test_a_parquet_row_past_the_limit_is_refused(tmp_path):
    pq.write_table(pa.table({"text": ["a", "b" * LONG, "c"]}), tmp_path / "a", compression="zstd")
    assert "row 2: the record is longer than 64 MiB" in read_capped(tmp_path / "a")[0][0]


def test_a_million_missing_embeddings_take_no_room(tmp_path):
    vector = str([0.5] * 2000)
    jsonl = saved(tmp_path, f'{{"v": {vector}}}\n' * 9 + '{"v": null}\n' * 10**6, "a.jsonl")
    csv = saved(tmp_path, f"{vector[1:-1]}\n" * 1100 + "1\n" * 10**6, "a.csv")
    assert read_capped(jsonl, csv, on_error="skip")[:2] == (["9 items", "1100 items"], "")


@pytest.mark.parametrize("piped", [False, True])
def test_a_huge_row_group_is_never_held(tmp_path, piped):
    rows, numbers = 2**20, pa.array(np.tile(np.random.default_rng(0).random(2**7), 2**14))
    vectors = pa.chunked_array([pa.FixedSizeListArray.from_arrays(numbers, 2**6)] * 2**5)
    pq.write_table(pa.table({"id": np.arange(rows), "v": vectors}), tmp_path / "a", row_group_size=rows)
    given = {"input": (tmp_path / "a").read_bytes()} if piped else {}
    outcomes, imported, peak = read_capped("-" if piped else tmp_path / "a", **given)
    assert (outcomes, imported) == ([f"{rows} items"], "pyarrow") and peak < vectors.nbytes / 2**20
