"""From a file to an answer, against merely reading it; shards against one file; and what expands too far."""

import json
import subprocess
import sys
import time
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.feather
import pyarrow.parquet
from data import made, mixture, write_text
from measure import STREAMCORE, compared, run, select, table

HEADER = "input | streamcore | baseline | ratio of times"
READERS = {
    "csv": "csv.read_csv",
    "jsonl": "json.read_json",
    "parquet": "parquet.read_table",
    "arrow": "feather.read_table",
}


def _write_json(rows: pa.Table, path: Path) -> None:
    path.write_text("".join(json.dumps(row) + "\n" for row in rows.to_pylist()))


WRITERS: dict[str, Callable[[pa.Table, Path], None]] = {
    "csv": pyarrow.csv.write_csv,
    "jsonl": _write_json,
    "parquet": pyarrow.parquet.write_table,
    "arrow": pyarrow.feather.write_feather,
}


def embeddings(count: int, width: int) -> pa.Table:
    vectors = pa.FixedSizeListArray.from_arrays(mixture(count, width).reshape(-1), width)
    return pa.table({"id": np.arange(count), "embedding": vectors.cast(pa.list_(pa.float32()))})


def numbers(count: int, width: int) -> pa.Table:
    return pa.table({f"x{i}": x for i, x in enumerate(mixture(count, width).astype(float).round(5).T)})


def documents(scratch: Path, count: int | None = None) -> pa.Table:
    lines = made(scratch / "text.txt", write_text).read_text().splitlines()[:count]
    return pa.table({"id": np.arange(len(lines)), "text": lines})


def stored(path: Path, rows: Callable[[], pa.Table]) -> Path:
    return made(path, lambda target: WRITERS[path.suffix[1:]](rows(), target))


def reading(data: Path, scratch: Path) -> None:
    table("Tables against pyarrow's bare read, k = 100", HEADER, _reading(scratch))


def _reading(scratch: Path) -> Iterator[list[object]]:
    for path in (
        stored(scratch / "embeddings.parquet", lambda: embeddings(200_000, 384)),
        stored(scratch / "embeddings.arrow", lambda: embeddings(200_000, 384)),
        stored(scratch / "vectors.parquet", lambda: numbers(1_000_000, 32)),
        stored(scratch / "vectors.csv", lambda: numbers(1_000_000, 32)),
        stored(scratch / "documents.csv", lambda: documents(scratch)),
        stored(scratch / "documents.jsonl", lambda: documents(scratch)),
        stored(scratch / "documents.parquet", lambda: documents(scratch)),
    ):
        reader = READERS[path.suffix[1:]]
        code = f"import sys, pyarrow.{reader.partition('.')[0]}; pyarrow.{reader}(sys.argv[1])"
        bare = run(sys.executable, "-c", code, path, repeats=3)
        title = f"{path.name}, {path.stat().st_size / 2**20:,.0f} MB"
        yield compared(title, select(path, "-k", 100, repeats=3), "pyarrow", bare)


def wide(data: Path, scratch: Path) -> None:
    def rows() -> Iterator[list[object]]:
        options = ("-k", 100, "--memory", "256MB")
        for count, width in ((60_000, 1000), (6000, 10_000)):
            path = stored(scratch / f"wide-{width}.parquet", lambda: numbers(count, width))  # noqa: B023
            few = stored(scratch / "few.parquet", lambda: numbers(300, 8))
            yield [f"{count:,} × {width:,}", select(path, *options), select(few, *options)]

    table("Wide float64 Parquet, `--memory 256MB`", "input | streamcore | 300 short rows", rows())


def shards(data: Path, scratch: Path) -> None:
    table("1,000 shards of 200 rows against one file, k = 100", HEADER, _shards(scratch))


def _shards(scratch: Path) -> Iterator[list[object]]:
    tables = {"documents": documents(scratch, 200_000), "embeddings": embeddings(200_000, 32)}
    tables["numbers"] = numbers(200_000, 16)
    for name in (
        "documents.jsonl",
        "documents.csv",
        "numbers.csv",
        "documents.parquet",
        "embeddings.parquet",
    ):
        content, _, kind = name.partition(".")
        rows, folder = tables[content], scratch / f"shards-of-{content}-{kind}"
        folder.mkdir(exist_ok=True)
        for part in range(1000):
            stored(folder / f"part-{part}.{kind}", lambda: rows.slice(200 * part, 200))  # noqa: B023
        whole = select(stored(scratch / f"unsharded-{name}", lambda: rows), "-k", 100, repeats=3)  # noqa: B023
        parts = select(folder, "-k", 100, repeats=3)
        assert parts.result["ids"] == whole.result["ids"]
        yield compared(name, parts, "one file", whole)


def expanding(data: Path, scratch: Path) -> None:
    import openpyxl

    def lines(path: Path) -> None:
        with (
            zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive,
            archive.open("a.csv", "w") as member,
        ):
            for _ in range(256):
                member.write(b"1,2\n" * 2**20)

    def corners(path: Path) -> None:
        book = openpyxl.Workbook()
        book.active["A1"] = book.active["CA1048576"] = 1
        book.save(path)

    zeros = np.zeros((2**17, 2**10))
    writers: dict[str, Callable[[Path], None]] = {
        "lines.zip": lines,
        "zeros.npz": lambda path: np.savez_compressed(path, zeros),
        "zeros.arrow": lambda path: pyarrow.feather.write_feather(
            pa.table({"x": zeros.reshape(-1)}), path, "zstd", chunksize=2**27
        ),
        "corners.xlsx": corners,
    }

    def refused(path: Path) -> list[str]:
        command = ["sh", "-c", 'ulimit -v 2000000; exec "$0" select "$1" -k 3', str(STREAMCORE), str(path)]
        began, ran = time.perf_counter(), subprocess.run(command, capture_output=True, text=True)
        assert ran.returncode == 2 and "past the limit" in ran.stderr, ran.stderr
        return [f"{path.name}, {path.stat().st_size / 1000:,.0f} kB", f"{time.perf_counter() - began:.2f} s"]

    rows = (refused(made(scratch / name, write)) for name, write in writers.items())
    table("Files that expand to a gigabyte or more, under a cap of 2 GB", "input | refused after", rows)
