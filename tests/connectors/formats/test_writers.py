import io
import os
import stat

import numpy as np
import pytest
import scipy.io
from reading import one_at_a_time, read, saved, source
from test_formats_vectors import MATRIX, fvecs, npy

from streamcore.connectors.output.writers import (
    atomic,
    record_texts,
    refuse_overwriting,
    write_file,
    write_records,
)
from streamcore.errors import InputError
from streamcore.items.batch import Batch


def written(writer, path, rows, **options):
    reader, stream = source(path, **options), io.BytesIO()
    writer(stream, one_at_a_time(Batch.concat(list(reader.batches())), rows), reader.layout)
    return stream.getvalue()


@pytest.mark.parametrize("writer", [write_records, write_file])
def test_records_are_written_as_they_stood(tmp_path, writer):
    path = saved(tmp_path, "# c\r\n1  2 \r\n\r\n3,4,5\r\n6")
    assert written(writer, path, [2, 0]) == b"6\r\n1  2 \r\n"
    assert written(writer, path, [2]) == b"6\n"
    assert written(writer, path, []) == b""


def test_graphs_and_binary_inputs_print_ids(tmp_path):
    assert written(write_file, saved(tmp_path, "30 10\n"), [1, 0]) == b"30\n10\n"
    assert written(write_records, saved(tmp_path, "zoë zoë\n"), [0], format="edges") == "zoë\n".encode()
    assert written(write_records, saved(tmp_path, npy(MATRIX)), [5, 2], column=[1]) == b"5\n2\n"


def test_texts_have_no_line_ends(tmp_path):
    reader = source(saved(tmp_path, "één\r\ntwo \n"))
    assert record_texts(next(reader.batches()), reader.layout) == ["één", "two "]


@pytest.mark.parametrize("options", [{}, {"exclude_column": [2]}])
@pytest.mark.parametrize("dtype", ["f2", ">f4", "?", "i8", "g"])
def test_npy_in_gives_npy_out_with_its_type_shape_and_every_column(tmp_path, dtype, options):
    array = (np.arange(24).reshape(4, 2, 3) / 3).astype(dtype, order="F")
    out = np.load(io.BytesIO(written(write_file, saved(tmp_path, npy(array)), [3, 0], **options)))
    assert out.dtype == array.dtype and np.array_equal(out, array[[3, 0]])


def test_fvecs_in_gives_fvecs_out(tmp_path):
    assert written(write_file, saved(tmp_path, fvecs(MATRIX), "x.fvecs"), [4, 1]) == fvecs(MATRIX[[4, 1]])


@pytest.mark.parametrize("objective", [None, "logdet"])
@pytest.mark.parametrize(
    "body", ["real general\n3 4 3\n3 4 0.1\n1 1 2\n3 2 7\n", "pattern symmetric\n3 3 2\n3 1\n1 1\n"]
)
def test_mtx_in_gives_mtx_out(tmp_path, body, objective):
    path = saved(tmp_path, "%%MatrixMarket matrix coordinate " + body, "x.mtx")
    out = scipy.io.mmread(io.BytesIO(written(write_file, path, [2, 1, 0], objective=objective)))
    assert np.array_equal(out.toarray(), scipy.io.mmread(path).toarray()[::-1])


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = saved(tmp_path, "old")
    with pytest.raises(KeyboardInterrupt), atomic(str(path)) as stream:
        stream.write(b"new")
        stream.flush()
        assert path.read_text() == "old"
        raise KeyboardInterrupt
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_links_and_permissions_are_kept(tmp_path):
    target, link, new = saved(tmp_path, "old"), tmp_path / "link", tmp_path / "new"
    usual = target.stat().st_mode
    target.chmod(0o640)
    link.symlink_to(target)
    for path in link, new:
        with atomic(str(path)) as stream:
            stream.write(b"new")
    assert link.is_symlink() and target.read_text() == "new"
    assert stat.S_IMODE(target.stat().st_mode) == 0o640 and new.stat().st_mode == usual


def test_pipes_and_standard_output_are_written_directly(tmp_path, capfd):
    fifo = tmp_path / "fifo"
    os.mkfifo(fifo)
    reader = os.open(fifo, os.O_RDONLY | os.O_NONBLOCK)
    os.write(1, b"before ")
    for path in str(fifo), "/dev/stdout":
        refuse_overwriting([path, path], [path])
        with atomic(path) as stream:
            stream.write(b"picks")
    assert os.read(reader, 99) == b"picks" and fifo.is_fifo()
    assert capfd.readouterr().out == "before picks"
    os.close(reader)


@pytest.mark.parametrize(
    ("suffix", "magic"), [(".gz", b"\x1f\x8b"), (".bz2", b"BZh"), (".xz", b"\xfd7z"), (".zst", b"\x28\xb5")]
)
def test_a_name_may_ask_for_compression(tmp_path, suffix, magic):
    path = tmp_path / f"out{suffix}"
    for compress in (False, True):
        with atomic(str(path), compress=compress) as stream:
            stream.write(b"1 2 3\n")
        assert path.read_bytes().startswith(magic) == compress
        assert read(path) == [(0, [1, 2, 3])]


def test_outputs_that_would_do_harm_or_fail_are_refused_beforehand(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(tmp_path, "1\n")
    os.link("data", "hard")
    os.symlink("data", "soft")
    refuse_overwriting(["out", None, "other"], ["data", "-", None])
    for outputs, message in [
        (["./data"], "replace the input"),
        (["hard"], "replace the input"),
        (["soft"], "replace the input"),
        (["out", "./out"], "two outputs"),
        (["missing/out"], "does not exist"),
        (["."], "is a folder"),
    ]:
        with pytest.raises(InputError, match=message):
            refuse_overwriting(outputs, ["data"])
    with open("data") as redirected, pytest.raises(InputError, match="standard input"):
        monkeypatch.setattr("sys.stdin", redirected)
        refuse_overwriting(["data"], ["-"])
