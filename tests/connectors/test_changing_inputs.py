"""An input that changes between two readings, or during one, is refused."""

import itertools
import os

import numpy as np
import pytest
import servers
from reading import source
from running import run

from streamcore.connectors.source import Source
from streamcore.errors import InputError
from streamcore.options import Options
from streamcore.pipelines.capabilities import DASK
from streamcore.pipelines.drivers.flow.inputs import list_inputs

CHANGED = "the input has changed"


def rows(seed, count=60):
    """All seeds give the same size."""
    numbers = np.random.default_rng(seed).integers(10, 99, (count, 2))
    return "".join(f"{x}.5,{y}.5\n" for x, y in numbers)


def replace(path):
    (new := path.with_name(".new")).write_text("x,y\n" + rows(1))
    os.replace(new, path)


def rewrite_with_the_same_times(path):
    before = os.stat(path)
    path.write_text("x,y\n" + rows(1))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def append(path):
    with path.open("a") as file:
        file.write(rows(1, 5))


def rewrite_longer(path):
    path.write_text("x,y\n" + rows(1, 70))


def cut(path):
    path.write_text("x,y\n" + rows(0, 30))


CHANGES = [replace, rewrite_with_the_same_times, append, rewrite_longer, cut]


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (path := tmp_path / "data.csv").write_text("x,y\n" + rows(0))
    return path


def after_first_pass(monkeypatch, change, path):
    """The change comes just as the file is begun for the second time."""
    original = Source._map_chunks
    readings = itertools.count(1)

    def map_chunks(self, format, *rest):
        if path.name in format.input.name and next(readings) == 2:
            change(path)
        return original(self, format, *rest)

    monkeypatch.setattr(Source, "_map_chunks", map_chunks)


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(
    "command",
    [
        "select data.csv -k 3 --objective features --certify",
        "select data.csv -k 3 --assign assigned.csv",
        "select data.csv -k 3 --rest rest.csv",
        "select data.csv -k 10%",
        "select data.csv -k 3 --all-columns",
        "select notes.txt -k 3 --vectors data.csv --certify",
        "evaluate data.csv --picks ids.txt",
    ],
)
def test_every_second_reading_sees_a_change(data, monkeypatch, command, change):
    data.with_name("notes.txt").write_text("a note\n" * 60)
    data.with_name("ids.txt").write_text("1\n2\n")
    after_first_pass(monkeypatch, change, data)
    error = run(*command.split()).error
    assert f"data.csv: {CHANGED}" in error or (change is append and "vectors, but 60 records" in error)
    assert sorted(os.listdir()) == ["data.csv", "ids.txt", "notes.txt"]


@pytest.mark.parametrize("change", [rewrite_with_the_same_times, rewrite_longer, cut])
def test_a_file_rewritten_during_its_only_reading(data, change):
    batches = source(data, chunk=64).batches()
    next(batches)
    change(data)
    with pytest.raises(InputError, match=CHANGED):
        list(batches)


def test_a_log_may_grow_during_its_only_reading_and_a_new_mode_is_no_change(data):
    batches = source(data, chunk=64).batches()
    count = len(next(batches))
    append(data)
    assert count + sum(map(len, batches)) == 65
    reading = source(data)
    list(reading.batches())
    data.chmod(0o600)
    assert sum(map(len, reading.batches())) == 65


@pytest.mark.parametrize("change", [replace, append])
def test_small_shards_and_the_inputs_of_a_cluster(tmp_path, change):
    for number in range(4):
        (tmp_path / f"{number}.csv").write_text("x,y\n" + rows(0))
    os.utime(tmp_path / "2.csv", (0, 0))
    reading = source(tmp_path)
    list(reading.batches())
    listed = [list_inputs([str(path)], Options.of(k=1), DASK) for path in (tmp_path, tmp_path / "2.csv")]
    (tmp_path / "later.csv").write_text("x,y\n" + rows(0))
    listed[0].require_unchanged()
    change(tmp_path / "2.csv")
    for check in (lambda: list(reading.batches()), *(inputs.require_unchanged for inputs in listed)):
        with pytest.raises(InputError, match=f"2.csv: {CHANGED}"):
            check()


@pytest.mark.parametrize("count", [30_000, 20_000])
def test_a_file_on_the_web_replaced_during_one_reading(tmp_path, count):
    (path := tmp_path / "data.csv").write_text("x,y\n" + rows(0, 30_000))
    with servers.web(tmp_path, servers.Ranged) as web:
        batches = source(f"http://127.0.0.1:{web.server_port}/data.csv", chunk=2**12).batches()
        next(batches)
        path.write_text("x,y\n" + rows(1, count))
        with pytest.raises(InputError, match=CHANGED):
            list(batches)
