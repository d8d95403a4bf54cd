import subprocess
import sys
from itertools import count as endless

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse
from test_tables import hashed, plain

from streamcore.connectors.python.objects import Converter, count, records_of, with_labels
from streamcore.errors import InputError
from streamcore.items.batch import Batch
from streamcore.items.packing import pack, unpack
from streamcore.objectives.custom import SetFunction
from streamcore.options import Options

MATRIX = np.arange(12).reshape(4, 3) % 5
ROWS = [{"id": 7, "text": "a b"}, {"id": 8, "text": "c"}]


def converter(state=None, **given):
    return Converter(Options.of(k=1, memory="1MB", **given), state)


def convert(data, **given):
    return Batch.concat(list(converter(**given).convert(data, 0)))


class Tensor:
    def __init__(self, array):
        self.array = array

    def __array__(self, dtype=None, copy=None):
        return self.array


class ForeignFrame:
    def __arrow_c_stream__(self, requested_schema=None):
        return pa.Table.from_pylist(ROWS).__arrow_c_stream__(requested_schema)


@pytest.mark.parametrize(
    "data",
    [
        MATRIX,
        MATRIX.astype(">f4"),
        MATRIX.astype(np.float16),
        np.asfortranarray(MATRIX),
        np.ma.array(MATRIX),
        MATRIX.astype(float).astype(object),
        Tensor(MATRIX),
        list(MATRIX),
        [Tensor(row) for row in MATRIX],
        [[0, 1, 2.0], *MATRIX[1:].tolist()],
        pd.DataFrame(MATRIX),
        pd.Series(list(MATRIX)),
        pa.array(MATRIX.astype(float).tolist()),
        np.rec.fromarrays(MATRIX.T, names="a,b,c"),
    ],
)
def test_every_form_of_a_matrix_gives_its_rows(data):
    column = convert(data).data[0]
    assert column.tolist() == MATRIX.tolist()
    assert column.dtype.isnative and column.dtype != np.float16 and column.flags.c_contiguous


@pytest.mark.parametrize("data", [MATRIX.tolist(), sparse.csc_array(MATRIX)])
def test_an_objective_that_wants_vectors_gets_them(data):
    assert convert(data, objective="exemplars").data[0].tolist() == MATRIX.tolist()


def test_an_array_is_cut_into_views_that_cannot_change_it():
    data = np.random.default_rng(0).random((5000, 16), np.float32)
    batches = list(converter().convert(data, 10))
    assert len(batches) > 1
    assert all(np.shares_memory(b.data[0], data) and not b.data[0].flags.writeable for b in batches)
    assert Batch.concat(batches).keys.tolist() == list(range(10, 5010))
    assert data.flags.writeable


def test_an_array_and_plain_text_do_without_pyarrow():
    script = """
import sys, numpy
from streamcore.connectors.python.objects import Converter, Options
for data in numpy.ones((2, 2)), ["a b"], [{1}]:
    assert list(Converter(Options.of(k=1)).convert(data, 0))
assert "pyarrow" not in sys.modules"""
    subprocess.run([sys.executable, "-P", "-c", script], check=True)


def test_the_columns_of_an_array_go_by_position():
    batch = convert(MATRIX, group_column=3, per_group=1)
    assert (batch.data[0].tolist(), batch.group.tolist()) == (MATRIX[:, :2].tolist(), MATRIX[:, 2].tolist())
    assert np.array_equal(records_of(batch), MATRIX)


def test_duplicates_in_a_sparse_matrix_add_up_and_the_matrix_is_not_changed():
    matrix = sparse.csr_matrix(([1.0, 2.0, 4.0, 0.0], [5, 1, 5, 2], [0, 3, 3, 4]), (3, 2**40))
    assert records_of(convert(matrix)) == [{1: 2.0, 5: 5.0}, {}, {}]
    assert (matrix.indices.tolist(), matrix.data.tolist()) == ([5, 1, 5, 2], [1, 2, 4, 0])


def test_a_large_sparse_matrix_comes_in_slices():
    matrix = sparse.random_array((3000, 50), density=0.2, random_state=0)
    rows = records_of(convert(matrix))
    assert rows == [{j: x for j, x in enumerate(row) if x} for row in matrix.toarray()]


def test_sets_of_any_make():
    items = [[], {7}, ("a", 7), frozenset(), ["é"], [2**70], range(2)]
    batch = convert(items)
    assert plain(batch.data[0]) == [hashed(*item) for item in items]
    assert records_of(batch)[:6] == items[:6]


@pytest.mark.parametrize("wrap", [list, iter, np.array, pd.Series, pa.array, lambda x: pa.chunked_array([x])])
def test_strings_are_text(wrap):
    batch = convert(wrap(["A b", "", "ç"]))
    assert plain(batch.data[0]) == [hashed("a", "b"), [], hashed("ç")]
    assert records_of(batch) == ["A b", "", "ç"]


@pytest.mark.parametrize(
    "data",
    [
        ROWS,
        pd.DataFrame(ROWS, index=[5, 6]),
        pa.Table.from_pylist(ROWS),
        pa.RecordBatch.from_pylist(ROWS),
        pa.array(ROWS),
        pa.Table.from_pylist(ROWS).to_reader(1),
        ForeignFrame(),
    ],
)
def test_every_form_of_a_table_gives_its_rows_back(data):
    batch = convert(data, id_column="id")
    assert plain(batch.data[0]) == [hashed("a", "b"), hashed("c")]
    assert (batch.labels(), records_of(batch)) == ([7, 8], ROWS)


def test_a_frame_may_have_a_column_that_arrow_cannot_hold():
    frame = pd.DataFrame({"x": [1.5, 2.5], "odd": [object(), 3]})
    assert convert(frame, column="x").data[0].tolist() == [[1.5], [2.5]]


def test_probabilities_are_a_sparse_row():
    column = convert([{"a": 0.5, 3: 1}, {}], objective="coverage", params={"probabilistic": True}).data[0]
    assert (plain(column), column.weights.tolist()) == ([hashed("a", 3), []], [0.5, 1])


def test_a_users_function_gets_the_very_items():
    items = [object(), [1], {"a": 1}, 3, None]
    batch = convert(items, objective=SetFunction(len, monotone=True))
    assert all(ours is theirs for ours, theirs in zip(records_of(batch), items, strict=True))


def test_an_iterator_is_read_lazily_and_may_reuse_its_buffer():
    def reused():
        buffer = []
        for i in endless():
            buffer[:] = [i]
            yield buffer

    batch = next(converter().convert(reused(), 0))
    assert records_of(batch) == plain(batch.data[0]) == [[i] for i in range(len(batch))]


def test_the_first_items_settle_the_kind_for_later_calls_and_copies():
    first = converter()
    assert list(first.convert([], 0)) == []
    list(first.convert([[1, 2.5]], 0))
    later = converter(unpack(pack(first.state())))
    assert next(later.convert([[1, 2]], 1)).data[0].tolist() == [[1, 2]]
    with pytest.raises(InputError, match="vectors of 2 numbers, but these are vectors of 3"):
        list(later.convert(MATRIX, 2))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([[0.5], [0.5, 1], [0.5]], "has 2 numbers"),
        ([[0.5], [float("nan")], [0.5]], "NaN"),
        (np.array([[1], [np.inf], [1]]), "infinite"),
        (np.ma.array([[1], [2], [3]], mask=[[0], [1], [0]]), "missing"),
        (["a", None, "b"], "is missing"),
        (pd.Series(["a", None, "b"]), "is missing"),
        ([{1}, "abc", {2}], "is not a list or a set"),
        ([{1}, {(1, 2)}, {2}], "neither an integer nor a string"),
        ([{"x": 1}, {"y": None}, {"x": 2}], 'column "x" is empty'),
        (pd.DataFrame({"x": [1, None, 2]}), 'column "x" is empty'),
    ],
)
def test_a_fault_names_its_item_or_is_skipped(data, message):
    with pytest.raises(InputError, match=f'item 11: .*{message}.*on_error="skip"'):
        list(converter().convert(data, 10))
    skipping = converter(on_error="skip")
    assert Batch.concat(list(skipping.convert(data, 10))).keys.tolist() == [10, 12]
    assert (skipping.taken, skipping.skipped) == (3, 1)


@pytest.mark.parametrize(
    "data",
    ["text", {"a": 1}, 3, None, {1, 2}, [0.5, 1.5], np.ones(3), np.ones((2, 2, 2)), np.ones((2, 2), complex)],
)
def test_what_is_not_a_collection_of_items_is_refused(data):
    with pytest.raises(InputError):
        convert(data)


def test_count():
    found = [
        count(data) for data in (MATRIX, sparse.csr_matrix(MATRIX), ROWS, pd.DataFrame(ROWS), iter(ROWS))
    ]
    assert found == [4, 4, 2, 2, None]


@pytest.mark.parametrize("labels", [[2**62, -1], ["b", "7"], [2**62, "a"], [2**63, 1]])
def test_a_label_gives_the_same_key_in_any_company(labels):
    batch = convert(["x", "y"])
    labelled = with_labels(batch, labels)
    assert (labelled.labels(), labelled.numbered) == (labels, False)
    assert labelled.keys.tolist() == [with_labels(batch[:1], [label]).keys[0] for label in labels]
