"""npy and fvecs."""

import gzip
import io
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reading import read, read_in_splits, refusal, saved, source

from streamcore.items.batch import Batch

MATRIX = np.arange(1, 22).reshape(7, 3)


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def fvecs(rows):
    return b"".join(struct.pack(f"<i{len(row)}f", len(row), *row) for row in rows)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    ("stored", "used"),
    [
        ("<f4", "f4"),
        (">f8", "f8"),
        ("f2", "f4"),
        ("g", "f8"),
        ("?", "u1"),
        ("u1", "u1"),
        (">i2", "i2"),
        ("u8", "u8"),
    ],
)
def test_npy_of_any_type_and_order_gives_its_numbers(tmp_path, stored, used, order):
    array = MATRIX.astype(stored, order=order)
    for path in saved(tmp_path, npy(array)), saved(tmp_path, gzip.compress(npy(array)), "packed"):
        assert source(path).count == 7
        assert {batch.data[0].dtype for batch in source(path, chunk=20).batches()} == {np.dtype(used)}
        for size in (1, 7, 24, 50, 1000):
            assert (
                read(path, chunk=size) == read_in_splits(path, size=size) == list(enumerate(array.tolist()))
            )


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(24,), (24, 1), (4, 2, 3)])
def test_all_that_shares_a_first_index_is_one_row(tmp_path, shape, order):
    array = np.arange(24).reshape(shape).copy(order)
    assert read(saved(tmp_path, npy(array)), chunk=100) == list(
        enumerate(array.reshape(shape[0], -1).tolist())
    )


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    st.integers(1, 3),
    st.lists(st.floats(width=32, allow_nan=False, allow_infinity=False), min_size=3, max_size=12),
)
def test_fvecs_gives_its_numbers_at_every_boundary(tmp_path_factory, width, numbers):
    rows = [numbers[i : i + width] for i in range(0, len(numbers) - width + 1, width)]
    path = saved(tmp_path_factory.getbasetemp(), fvecs(rows), "x.fvecs")
    assert source(path).count is None and source(path).count_records() == len(rows)
    for size in range(1, 36):
        assert read(path, chunk=size) == read_in_splits(path, size=size) == list(enumerate(rows))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("x", npy(np.array([{}, []], object)), "Python objects"),
        ("x", npy(np.zeros(2, [("a", "f4")])), "named fields"),
        ("x", npy(np.zeros(2, complex)), "not real numbers"),
        ("x", npy(np.zeros((0, 3))), "no rows"),
        ("x", npy(np.float64(1)), "no rows"),
        ("x", npy(MATRIX)[:40], "header is damaged"),
        ("x.npy", b"1 2 3\n", "header is damaged"),
        ("x", npy(MATRIX)[:-1], "too short"),
        ("x", npy(MATRIX.T)[:-24], "too short"),
        ("x", npy(MATRIX).replace(b"(7, 3), }" + b" " * 12, b"(7000000000000, 3), }"), "too short"),
        ("x", npy(MATRIX) * 2, "more data follows"),
        ("x", npy(np.array([[1, 2], [3, np.inf]])), "row 2: a value is missing"),
        ("x.fvecs", fvecs([[1, 2], [3, 4], [5, 6, 7]]), "row 3: the vector has 3 numbers"),
        ("x.fvecs", fvecs([[1, 2], [3, 4]])[:-1], "row 2: the file ends"),
        ("x.fvecs", struct.pack("<if", -1, 0), "cannot hold"),
        ("x.fvecs", fvecs([[1], [np.nan]]), "row 2: a value is missing"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faulty_vectors_are_refused_plain_or_compressed(tmp_path, name, content, message):
    assert message in refusal(saved(tmp_path, content, name))
    assert message in refusal(saved(tmp_path, gzip.compress(content), name + ".gz"), chunk=5)


def test_a_huge_declared_row_is_refused_at_once(tmp_path):
    content = struct.pack("<if", 2**31 - 1, 0)
    assert "cannot hold" in refusal(saved(tmp_path, content, "x.fvecs"), reader=source)
    assert "64 MiB" in refusal(saved(tmp_path, gzip.compress(content), "x.fvecs.gz"), reader=source)


def test_columns_are_named_by_position(tmp_path):
    path = saved(tmp_path, npy(np.array([[10, 1.5, 7, 2, 3], [20, 2.5, 8, 4, 5]])))
    roles = {"id_column": 1, "cost_column": 2, "budget": 1, "group_column": 3, "per_group": 1}
    batch = Batch.concat(list(source(path, **roles).batches()))
    assert (batch.labels(), batch.cost.tolist(), batch.group.tolist()) == ([10, 20], [1.5, 2.5], [7, 8])
    assert batch.data[0].tolist() == [[2, 3], [4, 5]]
    assert read(path, column=[5, 1]) == [(0, [3, 10]), (1, [5, 20])]
    assert read(path, exclude_column=[1, 2, 3]) == [(0, [2, 3]), (1, [4, 5])]
    assert "from 1 to 5" in refusal(path, column="price")
    assert "row 1: the id" in refusal(path, id_column=2)
    assert "no column is left" in refusal(path, exclude_column=[1, 2, 3, 4, 5])


def test_inputs_of_different_widths_are_refused(tmp_path):
    assert "7 of int64" in refusal(saved(tmp_path, npy(MATRIX), "a"), saved(tmp_path, npy(MATRIX.T), "b"))
