from decimal import Decimal
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcore.connectors.reader_options import ReaderOptions
from streamcore.connectors.tables.columns import Columns, by_name
from streamcore.errors import InputError
from streamcore.items.columns import Ragged
from streamcore.items.hashing import elements
from streamcore.items.packing import pack, unpack
from streamcore.options import Options


def hashed(*tokens):
    column = Ragged.of_bytes(str(token).encode() for token in tokens)
    return elements(column.offsets, column.values).tolist()


def plain(column):
    if not isinstance(column, Ragged):
        return column.tolist()
    return [column.values[start:stop].tolist() for start, stop in pairwise(column.offsets)]


@pytest.fixture(params=["arrow", "dicts"])
def read(request):
    """Arrow columns and Python rows take different ways, and must mean the same."""

    def read(data, **given):
        table, options = pa.table(data), Options.of(k=1, **given)
        if request.param == "arrow":
            columns = Columns.choose_in_table(table, ReaderOptions.for_reading(options))
            return columns, *columns.batch(by_name(table))
        columns = Columns.choose_in_rows(table.to_pylist(), ReaderOptions.for_reading(options))
        return columns, *columns.batch_of_rows(table.to_pylist())

    return read


@pytest.mark.parametrize(
    ("data", "given", "description"),
    [
        ({"text": ["a"], "v": [[0.5]], "x": [1], "y": [2], "z": [3]}, {}, 'column "v" as vectors'),
        ({"name": ["a"], "x": [1], "y": [2.5]}, {}, 'columns "x", "y" as numbers'),
        ({"text": ["a"], "label": [1]}, {}, 'column "text" as text'),
        ({"text": ["a"], "label": [1], "ok": [True]}, {}, 'column "text" as text'),
        ({"text": ["a"], "x": [1]}, {"objective": "exemplars"}, 'column "x" as numbers'),
        ({"text": ["a"], "v": [[0.5]]}, {"objective": "coverage"}, 'column "text" as text'),
        ({"a": [["x"]], "b": [["y"]], "text": ["a"], "n": [1]}, {}, 'column "text" as text'),
        ({"token_ids": [[1, 2]]}, {"objective": "features"}, 'column "token_ids" as sets'),
        ({"v": [[1, 2]]}, {"objective": "logdet"}, 'column "v" as vectors'),
        (
            {"": [0], "ID": [0], "user_id": [0], "itemId": [0], "Unnamed: 0": [0], "acid": [1], "GRID": [1]},
            {},
            'columns "acid", "GRID" as numbers',
        ),
        ({"id": [0], "x": [1]}, {"column": "id"}, 'column "id" as numbers'),
        ({" Label ": [0], "x": [1]}, {"exclude_column": "label"}, 'column "x" as numbers'),
        ({"x": [1], "X": [1]}, {"column": "X"}, 'column "X" as numbers'),
        ({"text": ["a"], "meta": [{"a": 1, "b": 2}]}, {}, 'column "text" as text'),
        ({"text": ["a"], "meta": [{"title": "b"}]}, {"column": "meta.title"}, 'column "meta.title" as text'),
        ({"id": [1], "doc": [{"body": "b"}]}, {}, 'column "doc.body" as text'),
        ({"messages": [[{"role": "user", "content": "hi"}]]}, {}, 'column "messages" as text'),
        (
            {"x": [1], "c": [1], "s": [1]},
            {"cost_column": "c", "budget": 1, "score_column": "S"},
            'column "x" as numbers, cost in column "c", score in column "s"',
        ),
        (
            {"t": ["a"], "v": [[1, 2]]},
            {"mix": ["1:coverage:t", "2:exemplars:v"]},
            'column "t" as text, column "v" as vectors',
        ),
    ],
)
def test_the_columns_chosen(read, data, given, description):
    columns, batch, faults = read(data, **given)
    assert columns.description == description
    assert (len(batch), faults) == (1, [])
    assert Columns.from_dict(unpack(pack(columns.to_dict()))) == columns


@pytest.mark.parametrize(
    ("data", "given", "message"),
    [
        ({"price": [1], "b": [1]}, {"column": "prize"}, 'Did you mean "price". The columns are "price", "b"'),
        ({"a": [[1]], "b": [[2]]}, {}, 'several columns of lists: "a", "b"'),
        ({"id": [1]}, {}, "no column is left"),
        ({"a": ["x"], "b": [1]}, {"column": ["a", "b"]}, '"a" holds text and "b" holds numbers.*mix='),
        ({"ab": [1], "AB": [1]}, {"column": "Ab"}, "could be any of"),
        ({"a": [1]}, {"column": "a", "score_column": "a"}, "is the score"),
    ],
)
def test_a_choice_that_cannot_be_made_is_explained(read, data, given, message):
    with pytest.raises(InputError, match=message):
        read(data, **given)


@pytest.mark.parametrize(
    ("data", "given", "reason"),
    [
        ({"x": [1, 2, 3], "price": [1, None, 3]}, {}, 'column "price" is empty'),
        ({"x": [1, float("inf"), 3]}, {}, 'column "x" holds "inf", which is not a finite number'),
        ({"v": [[0.5], None, [0.5]]}, {}, 'column "v" is missing'),
        ({"v": [[0.5], [None], [0.5]]}, {}, 'column "v" holds a value that is missing, NaN or infinite'),
        ({"v": [[0.5], [1.0, 2.0], [0.5]]}, {}, 'column "v" has 2 numbers, but the other vectors have 1'),
        ({"s": [["a"], None, []]}, {}, 'column "s" is missing'),
        ({"s": [[1], [2, None], []]}, {}, 'column "s" holds a missing value'),
        ({"a": ["x", None, None], "b": [None, None, "y"]}, {}, 'column "a" is missing'),
        ({"x": [1, 2, 3], "n": ["a", None, "c"]}, {"id_column": "n"}, 'column "n" is missing'),
        ({"x": [1, 2, 3], "g": [1, None, 1]}, {"group_column": "g", "per_group": 1}, 'column "g" is missing'),
        (
            {"x": [1, 2, 3], "c": ["1", "free", " 2.5"]},
            {"cost_column": "c", "budget": 1},
            'column "c" holds "free", which is not a finite number',
        ),
    ],
)
def test_a_fault_names_its_row_and_its_column(read, data, given, reason):
    _, batch, faults = read(data, **given)
    assert len(batch) == 3
    assert [(fault.rows.tolist(), fault.reason) for fault in faults] == [([1], reason)]


def test_text_columns_are_joined_without_running_words_together(read):
    _, batch, _ = read({"a": ["One two", None], "b": ["three", "Four"]})
    assert plain(batch.data[0]) == [hashed("one", "two", "three"), hashed("four")]


@pytest.mark.parametrize("members", [[7, -1, 2**62], ["7", "-1", str(2**62)]])
def test_an_integer_and_its_digits_are_one_element(read, members):
    assert plain(read({"s": [members]})[1].data[0]) == [hashed(7, -1, 2**62)]


@pytest.mark.parametrize("groups", [[3, 4], [3.0, 4.0], ["3", "4"], ["3.0", "4."], [Decimal(3), Decimal(4)]])
def test_a_group_is_the_same_however_it_is_typed(read, groups):
    assert read({"x": [1, 2], "g": groups}, group_column="g", per_group=1)[1].group.tolist() == [3, 4]


@pytest.mark.parametrize("ids", [[5, -6], ["5", "é"], [5.0, 6.0], pa.array([2**64 - 1, 1], pa.uint64())])
def test_ids_keep_their_type(read, ids):
    expected = pa.array(ids).to_pylist()
    assert read({"x": [1, 2], "n": ids}, id_column="n")[1].labels() == expected


def arrow(table, named=True, **given):
    table = pa.table(table)
    return Columns.choose_in_table(
        table, ReaderOptions.for_reading(Options.of(k=1, **given)), named=named
    ).batch(by_name(table, named))[0]


def test_float32_is_kept_only_if_all_is_float32():
    single = pa.array([1.5], pa.float32())
    assert arrow({"a": single, "b": single}).data[0].dtype == np.float32
    assert arrow({"a": single, "b": [1]}).data[0].dtype == np.float64
    assert arrow({"v": pa.array([[1.5]], pa.list_(pa.float32(), 1))}).data[0].dtype == np.float32


def test_positions_count_from_one_where_there_is_no_header():
    assert arrow({"a": [1], "id": [2], "c": [3]}, named=False, exclude_column=3).data[0].tolist() == [[1, 2]]
    with pytest.raises(InputError, match="a position from 1 to 1"):
        arrow({"a": [1]}, named=False, column="a")


def test_a_repeated_name_loses_no_column():
    assert arrow(pa.table([[1], [2], [3]], ["x", "x", "x.1"])).data[0].tolist() == [[1, 2, 3]]


def test_a_map_is_a_sparse_row():
    column = arrow({"m": pa.array([[("a", 0.5)]], pa.map_(pa.string(), pa.float64()))}).data[0]
    assert (column.kind, column.values.tolist(), column.weights.tolist()) == ("sparse", hashed("a"), [0.5])


TYPES = [
    (pa.list_(pa.int16()), st.lists(st.integers(-9, 9), max_size=3)),
    (pa.large_list(pa.large_string()), st.lists(st.text("ab1", max_size=2), max_size=3)),
    (pa.list_(pa.float32(), 2), st.lists(st.floats(width=32) | st.none(), min_size=2, max_size=2)),
    (pa.string_view(), st.text("ab é")),
    (pa.dictionary(pa.int8(), pa.string()), st.text("ab ", max_size=3)),
    (pa.uint8(), st.integers(0, 255)),
]


@settings(derandomize=True, deadline=None)
@given(st.data())
def test_sliced_and_chunked_arrow_means_what_its_python_values_mean(data):
    type_, cells = data.draw(st.sampled_from(TYPES))
    pieces = data.draw(st.lists(st.lists(cells | st.none(), max_size=4), min_size=1, max_size=3))
    table = pa.table({"c": pa.chunked_array([pa.array([None, *p], type_)[1:] for p in pieces], type_)})
    columns = Columns.choose_in_table(table, ReaderOptions.for_reading(Options.of(k=1)))
    (ours, faults), (theirs, others) = (
        columns.batch(by_name(table)),
        columns.batch_of_rows(table.to_pylist()),
    )
    np.testing.assert_equal(plain(ours.data[0]), plain(theirs.data[0]))
    assert {row for f in faults for row in f.rows} == {row for f in others for row in f.rows}
