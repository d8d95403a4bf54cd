"""Tables through the command line: the picks come out as they stood, by every route."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest
from reading import saved
from running import run

TABLE = pd.DataFrame(np.random.default_rng(0).integers(0, 999, (60, 3)) / 8, columns=list("xyz"))
TABLE.insert(0, "id", [f'row "{i}",\nhere' for i in range(60)])
FORMATS = {
    "csv": (lambda table, path: table.to_csv(path, index=False), pd.read_csv),
    "jsonl": (
        lambda table, path: table.to_json(path, orient="records", lines=True),
        lambda path: pd.read_json(path, lines=True, precise_float=True),
    ),
    "json": (
        lambda table, path: table.to_json(path, orient="records", indent=2),
        lambda path: pd.DataFrame(json.loads(path.read_bytes())),
    ),
    "parquet": (lambda table, path: table.to_parquet(path), pd.read_parquet),
}


@pytest.mark.parametrize("options", [[], ["--shuffle", "--scale", "standard"]])
@pytest.mark.parametrize("format", FORMATS)
def test_every_format_gives_the_picks_of_the_same_numbers_in_an_array(tmp_path, format, options):
    (write, read), path, out = FORMATS[format], tmp_path / "data", tmp_path / "out"
    write(TABLE, path)
    np.save(tmp_path / "a.npy", TABLE[list("xyz")].to_numpy())
    options = ["-k", 5, "--block-size", 20, *options]
    ids = run("select", tmp_path / "a.npy", "--json", *options).result["ids"]
    printed = run("select", path, *options)
    assert f'{format}, columns "x", "y", "z" as numbers' in printed.err
    assert run("select", path, "-o", out, "--save", tmp_path / "state", *options).status == 0
    assert read(out).to_dict("list") == TABLE.iloc[ids].to_dict("list")
    assert printed.out == (b"".join(b"%d\n" % i for i in ids) if format == "parquet" else out.read_bytes())
    assert run("merge", tmp_path / "state", "-o", tmp_path / "merged.gz").status == 0
    assert gzip.decompress((tmp_path / "merged.gz").read_bytes()) == out.read_bytes()


def test_the_header_and_the_rows_keep_their_spelling(tmp_path):
    path = saved(tmp_path, '\ufeffsep=;\r\nReport\r\n"x" ;y\r\n1,50;+2\r\n\r\n"3";4 ', "a.csv")
    header, *rows = run("select", path, "-k", 2).out.splitlines(keepends=True)
    assert (header, sorted(rows)) == (b'"x" ;y\r\n', [b'"3";4 \r\n', b"1,50;+2\r\n"])


def test_a_fault_leaves_no_file(tmp_path):
    path = saved(tmp_path, "x,y\n1,2\n3,\n", "a.csv")
    said = run(
        "select", path, "-k", 1, "--on-error", "stop", "-o", tmp_path / "out", "--save", tmp_path / "state"
    ).error
    assert said == f'error: {path}, line 3: column "y" is empty. Fix the record, or pass --on-error skip.'
    assert list(tmp_path.iterdir()) == [path]
    assert run("select", path, "-k", 1, "--json", "--on-error", "skip").result["skipped"] == 1
