"""Tables of generated types through `select -o`, against the rows that pyarrow itself takes from them."""

import datetime
import decimal
import random

import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
from pyarrow import types
from running import run

import streamcore.results.picks

INTEGERS = [pa.type_for_alias(f"{sign}int{bits}") for sign in ("", "u") for bits in (8, 16, 32, 64)]
TEXTS = [pa.string(), pa.large_string(), pa.string_view()]
LEAVES = [
    *INTEGERS,
    *TEXTS,
    *(pa.null(), pa.bool_(), pa.float16(), pa.float32(), pa.float64()),
    *(pa.binary(), pa.large_binary(), pa.binary_view(), pa.binary(3), pa.uuid(), pa.json_()),
    *(pa.decimal32(7, 2), pa.decimal64(15, 0), pa.decimal128(38, 9), pa.decimal256(60, 20)),
    *(pa.date32(), pa.time32("ms"), pa.time64("us"), pa.time64("ns"), pa.duration("s"), pa.duration("ns")),
    *(pa.timestamp(unit, zone) for unit in ("ms", "us", "ns") for zone in (None, "Asia/Tokyo")),
    *(pa.dictionary(index, pa.string(), ordered) for index in INTEGERS[:3] for ordered in (False, True)),
]
WORDS = ["low", "mid", "high", "", "é ß", "longer than twelve bytes", "never used"]


def random_type(rng, depth=2):
    if not depth or rng.random() < 0.5:
        return rng.choice(LEAVES)
    inner = random_type(rng, depth - 1)
    other = random_type(rng, depth - 1)
    containers = [pa.list_(inner), pa.large_list(inner), pa.list_(inner, 2), pa.map_(pa.string(), inner)]
    record = pa.struct({"b": inner, "a": other})
    if "_view" not in str(record):  # pyarrow cannot write those to Parquet.
        containers.append(record)
    return rng.choice(containers)


def random_array(rng, kind, count, nulls=0.2):
    mask = pa.array([rng.random() < nulls for _ in range(count)], pa.bool_())
    if isinstance(kind, pa.BaseExtensionType):
        return pa.ExtensionArray.from_storage(kind, random_array(rng, kind.storage_type, count, nulls))
    if types.is_null(kind):
        return pa.nulls(count)
    if types.is_dictionary(kind):
        indices = [None if gone.as_py() else rng.randrange(len(WORDS) - 1) for gone in mask]
        return pa.DictionaryArray.from_arrays(pa.array(indices, kind.index_type), WORDS, ordered=kind.ordered)
    if types.is_struct(kind):
        # Parquet cannot hold a list of fixed size that is null, or lies in a record that is.
        mask = None if "fixed_size_list" in str(kind) else mask
        inner = [random_array(rng, field.type, count) for field in kind]
        return pa.StructArray.from_arrays(inner, fields=list(kind), mask=mask)
    if types.is_fixed_size_list(kind):
        return pa.FixedSizeListArray.from_arrays(random_array(rng, kind.value_type, 2 * count), 2)
    if types.is_nested(kind):
        return random_lists(rng, kind, mask)
    values = [None if gone.as_py() else random_value(rng, kind) for gone in mask]
    if types.is_float16(kind):
        return pa.array(values, pa.float32()).cast(kind)
    return pa.array(values, kind)


def random_lists(rng, kind, mask):
    offsets = [0]
    for gone in mask:
        offsets.append(offsets[-1] + (0 if gone.as_py() else rng.randrange(3)))
    if types.is_map(kind):
        keys = pa.array([f"key {i}" for i in range(offsets[-1])], pa.string())
        return pa.MapArray.from_arrays(
            offsets, keys, random_array(rng, kind.item_type, offsets[-1]), mask=mask
        )
    maker = pa.ListArray if types.is_list(kind) else pa.LargeListArray
    return maker.from_arrays(offsets, random_array(rng, kind.value_type, offsets[-1]), mask=mask)


def random_value(rng, kind):
    if types.is_integer(kind):
        least = -(2 ** (kind.bit_width - 1)) if types.is_signed_integer(kind) else 0
        return rng.choice([least, least + 2**kind.bit_width - 1, rng.randrange(100)])
    if types.is_floating(kind):
        return rng.choice([-0.0, float("nan"), float("inf"), rng.uniform(-9, 9)])
    if types.is_decimal(kind):
        return decimal.Decimal(f"{rng.randrange(1 - 10**kind.precision, 10**kind.precision)}e-{kind.scale}")
    if types.is_timestamp(kind) and kind.unit != "ns":
        return datetime.datetime(rng.choice([2, 1969, 2024, 9999]), 12, 30, rng.randrange(24))
    if types.is_temporal(kind):
        return rng.randrange(86_400)
    if types.is_boolean(kind):
        return rng.random() < 0.5
    if kind in TEXTS:
        return rng.choice(WORDS)
    return rng.randbytes(kind.byte_width if types.is_fixed_size_binary(kind) else rng.randrange(20))


def random_shards(seed, count):
    """The last column is picked by. Its numbers are kept apart from the rest of a row."""
    rng = random.Random(seed)
    kinds = [random_type(rng) for _ in range(8)]
    number = rng.choice([*INTEGERS, pa.float32(), pa.float64()])
    feature = rng.choice([number, pa.list_(number), pa.large_list(number), pa.list_(number, 2)])
    for _ in range(count):
        rows = rng.randrange(8, 20)
        columns = {f"c{place}": random_array(rng, kind, rows) for place, kind in enumerate(kinds)}
        if feature == number:
            values = [None if row == 3 else rng.randrange(100) for row in range(rows)]
        else:
            values = [[rng.randrange(100), rng.randrange(100)] for _ in range(rows)]
        yield pa.table(columns | {"x": pa.array(values, feature)}, metadata={"by": "me"})


def rows_at(table, ids):
    """pyarrow's `take` has no kernel for views, so a table with them is sliced."""
    if "_view" in str(table.schema.types):
        return pa.concat_tables([table.slice(row, 1) for row in ids])
    return table.take(ids)


def categories_in(array):
    if types.is_dictionary(array.type):
        return [array.dictionary.to_pylist()] if array.null_count < len(array) else []
    if types.is_struct(array.type):
        return [found for field in array.flatten() for found in categories_in(field)]
    return categories_in(array.values) if types.is_nested(array.type) else []


def assert_same(found, expected):
    assert found.schema.equals(expected.schema, check_metadata=True)
    # As text, NaN equals itself and the two zeros differ.
    assert repr(found.to_pydict()) == repr(expected.to_pydict())
    for chunk in (chunk for column in found.columns for chunk in column.chunks):
        assert all(categories == WORDS for categories in categories_in(chunk))


def read_groups(*paths):
    """One at a time, since pyarrow cannot join the categories within lists."""
    files = list(map(pq.ParquetFile, paths))
    return pa.concat_tables(file.read_row_group(i) for file in files for i in range(file.num_row_groups))


def pick(path, output, *options):
    return run("select", path, "--json", "-o", output, *options).result["ids"]


@pytest.mark.parametrize("seed", [*range(30), 337])
@pytest.mark.parametrize("shards", [1, 3])
def test_picks_are_the_rows_that_pyarrow_takes(tmp_path, monkeypatch, seed, shards):
    if seed % 3 == 0:
        monkeypatch.setattr(streamcore.results.picks, "_BATCH_BYTES", 500)
    (tmp_path / "data").mkdir()
    paths = [tmp_path / f"data/{number}.parquet" for number in range(shards)]
    for path, table in zip(paths, random_shards(seed, shards), strict=True):
        # pyarrow cannot cut views into groups.
        pq.write_table(table, path, row_group_size=None if "_view" in str(table.schema.types) else 6)
    ids = pick(tmp_path / "data", tmp_path / "out.parquet", "-k", 6, "--column", "x")
    assert_same(read_groups(tmp_path / "out.parquet"), rows_at(read_groups(*paths), ids))


@pytest.mark.parametrize("seed", range(100, 110))
def test_the_same_holds_for_arrow_files_and_every_table_converts(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(streamcore.results.picks, "_BATCH_BYTES", 500)
    (table,) = random_shards(seed, 1)
    runs = pa.compute.run_end_encode(pa.array([row // 3 for row in range(len(table))]))
    views = pa.array([[row, None] for row in range(len(table))], pa.list_view(pa.int8()))
    table = table.append_column("runs", runs).append_column("views", views)
    pyarrow.feather.write_feather(table, tmp_path / "data.arrow")
    ids = pick(tmp_path / "data.arrow", tmp_path / "out.arrow", "-k", 6, "--column", "x")
    assert_same(pyarrow.feather.read_table(tmp_path / "out.arrow"), rows_at(table, ids))
    pick(tmp_path / "data.arrow", tmp_path / "out.jsonl", "-k", 6, "--column", "x")
    assert len((tmp_path / "out.jsonl").read_bytes().splitlines()) == 6
    pick(tmp_path / "data.arrow", tmp_path / "out.parquet", "-k", 6, "--column", "x")
    assert repr(read_groups(tmp_path / "out.parquet").to_pydict()) == repr(rows_at(table, ids).to_pydict())


def test_views_within_records_are_written_to_parquet(tmp_path):
    kind = pa.list_(pa.struct({"role": pa.string_view()}))
    chats = pa.array([[{"role": str(row)}, None] for row in range(1500)], kind)
    table = pa.table({"x": range(1500), "chat": chats}, metadata={"by": "me"})
    pyarrow.feather.write_feather(table, tmp_path / "data.arrow")
    ids = pick(tmp_path / "data.arrow", tmp_path / "out.parquet", "-k", 1400, "--column", "x")
    found = pq.read_table(tmp_path / "out.parquet")
    assert found.schema.equals(table.schema) and found.schema.metadata == {b"by": b"me"}
    assert found["chat"].to_pylist() == [chats[row].as_py() for row in ids]


def select_all(folder, *columns, **writing):
    """All the rows of shards with these columns, in the input's order, as `-o` writes them."""
    (folder / "data").mkdir()
    done = 0
    for number, column in enumerate(columns):
        table = column if isinstance(column, pa.Table) else pa.table({"c": column})
        table = table.append_column("x", pa.array(range(done, done + len(table))))
        pq.write_table(table, folder / f"data/{number}.parquet", **writing)
        done += len(table)
    ids = pick(folder / "data", folder / "out.parquet", "-k", done, "--column", "x")
    assert sorted(ids) == list(range(done))
    return pq.read_table(folder / "out.parquet").sort_by("x")["c"].combine_chunks()


def category(values, categories, ordered=False):
    indices = pa.array(list(map(categories.index, values)), pa.int8())
    return pa.DictionaryArray.from_arrays(indices, categories, ordered=ordered)


def test_shards_with_more_categories_than_their_index_holds(tmp_path):
    names = [[f"{shard}{number}" for number in range(100)] for shard in "ab"]
    found = select_all(tmp_path, *(category(each, each) for each in names))
    assert found.to_pylist() == names[0] + names[1]
    assert found.type == pa.dictionary(pa.int16(), pa.string())


def test_the_orders_of_shards_are_merged(tmp_path):
    first = category(["high", "low"], ["low", "high"], ordered=True)
    second = category(["top", "mid"], ["low", "mid", "high", "top"], ordered=True)
    found = select_all(tmp_path, first, second)
    assert found.to_pylist() == ["high", "low", "top", "mid"]
    assert found.type.ordered and found.dictionary.to_pylist() == ["low", "mid", "high", "top"]


REQUIRED = pa.table([[1]], schema=pa.schema([pa.field("c", pa.int64(), nullable=False)]))


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (category(["a"], ["a"]), pa.array(["b"]), ["a", "b"]),
        (pa.nulls(1), category(["a"], ["a"]), [None, "a"]),
        (pa.array(["a"], pa.string_view()), pa.array(["b"]), ["a", "b"]),
        (REQUIRED, pa.array([None], pa.int64()), [1, None]),
        (pa.array([[]]), pa.array([[1]], pa.large_list(pa.int8())), [[], [1]]),
        (pa.array([[1, 2]], pa.list_(pa.int8(), 2)), pa.array([[0.5]]), [[1, 2], [0.5]]),
        (pa.array([{"a": 1}]), pa.array([{"b": "x", "a": 0.5}]), [{"a": 1, "b": None}, {"a": 0.5, "b": "x"}]),
    ],
)
def test_shards_may_spell_a_column_differently(tmp_path, first, second, expected):
    assert select_all(tmp_path, first, second).to_pylist() == expected


DISTANT = [datetime.datetime(9999, 12, 31), datetime.datetime(1, 1, 1), None]
RECENT = [datetime.datetime(2024, 2, 29, 1, 2, 3, 456789)]


@pytest.mark.parametrize(
    "shards", [[DISTANT], [RECENT, DISTANT], [[[moment] for moment in DISTANT]], [[{"at": DISTANT[0]}]]]
)
def test_int96_dates_beyond_nanoseconds_stay_what_they_were(tmp_path, shards):
    found = select_all(tmp_path, *map(pa.array, shards), use_deprecated_int96_timestamps=True)
    assert found.to_pylist() == [value for shard in shards for value in shard]


def test_int96_keeps_its_nanoseconds_where_they_fit(tmp_path):
    times = pa.array([1_700_000_000_123_456_789, 1], pa.timestamp("ns"))
    assert select_all(tmp_path, times, use_deprecated_int96_timestamps=True).equals(times)


def test_what_no_type_can_hold_is_named(tmp_path):
    pq.write_table(pa.table({"x": [1], "c": [2**60 + 1]}), tmp_path / "a.parquet")
    pq.write_table(pa.table({"x": [2], "c": [0.5]}), tmp_path / "b.parquet")
    ran = run("select", *tmp_path.iterdir(), "-k", 2, "--column", "x", "-o", tmp_path / "out.parquet")
    assert 'column "c" has different types in the inputs' in ran.error
    union = pa.UnionArray.from_sparse(pa.array([0], pa.int8()), [pa.array([1])])
    pyarrow.feather.write_feather(pa.table({"x": [1], "c": union}), tmp_path / "c.arrow")
    assert 'column "c" holds a union' in run("select", tmp_path / "c.arrow", "-k", 1).error
