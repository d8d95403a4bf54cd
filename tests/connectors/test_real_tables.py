"""Tables as they are found: with holes, categories, dates, units and nested vectors."""

import io
import json
import os
import threading
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reading import notices, read, refusal, saved, source
from running import run

import streamcore
from streamcore.connectors.python.objects import Converter
from streamcore.options import Options

RANDOM = np.random.default_rng(0)
POINTS = (np.repeat(10 * np.eye(3), 8, axis=0) + RANDOM.uniform(-0.5, 0.5, (24, 3))).round(3)


def matrix(*paths, **options):
    return np.array([row for _, row in read(*paths, **options)])


def groups(ids):
    return sorted(i // 8 for i in ids)


def written(frame, path):
    if path.suffix == ".jsonl":
        frame.to_json(path, orient="records", lines=True, date_format="iso", double_precision=15)
    else:
        frame.to_csv(path, index=False) if path.suffix == ".csv" else frame.to_parquet(path)
    return path


def piped(folder, content):
    os.mkfifo(path := folder / "pipe")
    threading.Thread(target=path.write_bytes, args=[content], daemon=True).start()
    return path


@pytest.fixture
def sorted_holes():
    """The first rows are clean, and say nothing of the mean."""
    frame = pd.DataFrame({"x": np.arange(3000.0), "y": np.arange(3000.0) % 7, "z": 0.5})
    frame.loc[[1500, 2999], "x"] = frame.loc[[2000], "y"] = np.nan
    return frame


@pytest.mark.parametrize("hole", ["", "NA", "NaN", "null", "?", "#N/A", "#DIV/0!", " n/a "])
def test_a_missing_number_is_its_columns_mean(tmp_path, hole):
    path = saved(tmp_path, f"x,y\n1,10\n{hole},20\n5,{hole}\n6,60\n", "t.csv")
    assert matrix(path).tolist() == [[1, 10], [4, 20], [5, 30], [6, 60]]
    assert '2 cells were missing, in columns "x", "y"' in run("select", path, "-k", 1).err
    assert 'line 3: column "x"' in refusal(path, on_error="stop")
    assert [key for key, _ in read(path, on_error="skip")] == [0, 3]


@pytest.mark.parametrize("name", ["t.csv", "t.jsonl", "t.parquet", "pipe"])
@pytest.mark.parametrize("chunk", [3000, None])
def test_the_mean_is_that_of_the_whole_stream(tmp_path, sorted_holes, name, chunk):
    text = sorted_holes.to_csv(index=False).encode()
    path = piped(tmp_path, text) if name == "pipe" else written(sorted_holes, tmp_path / name)
    reader = source(path, chunk=chunk)
    rows = np.concatenate([batch.data[0] for batch in reader.batches()])
    np.testing.assert_allclose(rows, sorted_holes.fillna(sorted_holes.mean()), rtol=1e-14)
    assert "3 cells were missing" in notices(reader)[0]


def test_python_fills_holes_in_tables_but_not_in_arrays_or_a_selector(sorted_holes):
    clean = streamcore.select(sorted_holes.fillna(sorted_holes.mean()), 3)
    rows = sorted_holes.to_dict("records")
    for data in (sorted_holes, rows, iter(rows), pa.table(sorted_holes).to_reader(100)):
        result = streamcore.select(data, 3, n=3000)
        assert result.ids == clean.ids and "3 cells were missing" in result.notices[0]
    for options in ({}, {"column": [1, 2]}):
        with pytest.raises(streamcore.InputError, match="item 1500"):
            streamcore.select(sorted_holes.to_numpy(), 3, **options)
    with pytest.raises(streamcore.InputError, match='item 1500: column "x"'):
        streamcore.Selector(3).update(sorted_holes)


@pytest.mark.parametrize("cell", ["inf", "abc"])
def test_a_cell_that_holds_something_else_is_still_a_fault(tmp_path, cell):
    path = saved(tmp_path, f"x,y\n1,2\n,3\n{cell},4\n5,6\n", "t.csv")
    assert f'line 4: column "x" holds "{cell}"' in refusal(path)


def test_a_json_record_of_another_kind_is_no_record_with_holes(tmp_path):
    path = saved(tmp_path, '{"x": 1, "y": 2}\n{"x": 3}\n{"x": 4, "y": 4}\n{"error": "late"}\n', "t.jsonl")
    assert "line 4: the record has none of the columns" in refusal(path, column=["x", "y"])


def test_parquet_picks_keep_their_holes(tmp_path):
    table = pa.table({"n": pa.array([1, None, 4, 9], pa.int16()), "x": [0.5, 1.5, float("nan"), None]})
    pq.write_table(table, tmp_path / "t.parquet")
    ids = run("select", tmp_path / "t.parquet", "-k", 4, "--json", "-o", tmp_path / "o.parquet").result["ids"]
    assert str(pq.read_table(tmp_path / "o.parquet").to_pylist()) == str(table.take(ids).to_pylist())


@pytest.fixture
def mixed():
    count = 60
    return pd.DataFrame(
        {
            "user_id": np.arange(count),
            "price": np.where(np.arange(count) % 9, RANDOM.integers(0, 9000, count), np.nan),
            "opened": [date(2024, 1 + i % 12, 1 + i % 28) for i in range(count)],
            "fixed": 7,
            "site": [["north", "south", "south", None][i % 4] for i in range(count)],
            "paid": np.arange(count) % 5 == 0,
            "note": [f"a few words about number {i}" for i in range(count)],
        }
    )


def test_every_column_gets_the_same_variance(tmp_path, mixed):
    times = pd.to_datetime(mixed.opened).astype("int64")
    blocks = [mixed.price.fillna(mixed.price.mean()), times]
    blocks += [pd.get_dummies(mixed.site, dummy_na=True), pd.get_dummies(mixed.paid)]
    blocks = [np.asarray(block, float).reshape(len(mixed), -1) for block in blocks]
    expected = np.hstack([block / np.sqrt(block.var(axis=0).sum()) for block in blocks])

    def distances(rows):
        return np.square(rows[:, None] - rows).sum(axis=2)

    ids = streamcore.select(mixed, 5, all_columns=True).ids
    for name in ("t.csv", "t.jsonl", "t.parquet"):
        path = written(mixed, tmp_path / name)
        np.testing.assert_allclose(distances(matrix(path, all_columns=True, chunk=700)), distances(expected))
        ran = run("select", path, "-k", 5, "--all-columns", "--json")
        assert ran.result["ids"] == ids
        assert 'left out column "note"' in ran.err and 'left out column "user_id"' in ran.err


def test_scales_come_from_the_whole_stream_however_it_is_cut(tmp_path):
    late = np.arange(200_000) >= 150_000
    frame = pd.DataFrame({"x": late * RANDOM.normal(0, 1000, len(late)), "kind": np.where(late, "b", "a")})
    path = written(frame.round(2), tmp_path / "t.csv")
    cuts = [source(path, all_columns=True, chunk=chunk).batches() for chunk in (50_000, None)]
    small, large = (np.concatenate([batch.data[0] for batch in batches]) for batches in cuts)
    assert np.array_equal(small, large)
    assert (small[:, 0].var(), small[:, 1:].var(axis=0).sum()) == pytest.approx((1, 1))


@pytest.mark.parametrize("pattern", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%b %d, %Y", "%Y-%m-%dT%H:%M:%SZ"])
def test_dates_are_times(tmp_path, pattern):
    days = np.array([0, 1, 2, 5, 9])
    frame = pd.DataFrame({"day": [date(2024, 3, 1 + day).strftime(pattern) for day in days], "x": 1.5})
    reader = source(written(frame, tmp_path / "t.csv"), all_columns=True)
    assert next(reader.batches()).data[0][:, 0] == pytest.approx((days - days.mean()) / days.std())
    assert any("If that is wrong" in notice for notice in notices(reader)) == ("/" in pattern)


def test_initial_records_are_scaled_as_the_input_is_and_other_scales_do_not_merge(tmp_path, mixed):
    path, picks = written(mixed, tmp_path / "t.csv"), tmp_path / "picks.csv"
    options = ["-k", 4, "--all-columns", "--json"]
    first = run("select", path, *options, "-o", picks, "--save", tmp_path / "a").result["ids"]
    assert set(first).isdisjoint(run("select", path, *options, "--initial", picks).result["ids"])
    run("select", written(mixed[:40], tmp_path / "u.csv"), *options, "--save", tmp_path / "b")
    assert run("merge", tmp_path / "a", "--json").result["items"] == len(mixed)
    assert "scaled the columns differently" in run("merge", tmp_path / "a", tmp_path / "b").error


def test_a_notice_names_the_columns_that_were_left_out(tmp_path):
    path = saved(tmp_path, "id,shift,site,hours\n1,day,north,0.5\n2,night,south,1.5\n", "t.csv")
    (notice,) = notices(source(path))
    assert 'left out column "hours"' in notice and "--all-columns" in notice
    assert not notices(source(path, exclude_column="hours")) + notices(source(path, column="site"))


def service_output(row, vector):
    data = [{"index": 0, "embedding": vector}]
    return {
        "custom_id": f"row-{row}",
        "response": {"status_code": 200, "body": {"data": data}},
        "error": None,
    }


def tagged(row, vector):
    return {
        "text": f"note {row}",
        "tags": ["a", "b"][: 1 + row % 2],
        "scores": [0.5] * (row % 5),
        "v": vector,
    }


@pytest.mark.parametrize(
    ("record", "name"), [(service_output, "response.body.data.0.embedding"), (tagged, "v")]
)
def test_the_one_column_of_vectors_is_found_wherever_it_is(tmp_path, record, name):
    rows = [record(row, vector) for row, vector in enumerate(POINTS.tolist())]
    pq.write_table(pa.Table.from_pylist(rows), tmp_path / "t.parquet")
    for path in (saved(tmp_path, "\n".join(map(json.dumps, rows)), "t.jsonl"), tmp_path / "t.parquet"):
        assert matrix(path).tolist() == matrix(path, column=name).tolist() == POINTS.tolist()
    assert groups(streamcore.select(rows, 3).ids) == [0, 1, 2]


def test_any_place_in_a_list_can_be_named(tmp_path):
    rows = [{"data": [{"v": [place + 0.5, row]} for place in range(12)]} for row in (0.5, 1.5)]
    pq.write_table(pa.Table.from_pylist(rows), tmp_path / "t.parquet")
    for path in (saved(tmp_path, "\n".join(map(json.dumps, rows)), "t.jsonl"), tmp_path / "t.parquet"):
        assert matrix(path, column="data.11.v").tolist() == [[11.5, 0.5], [11.5, 1.5]]


def test_a_column_of_one_value_is_never_the_only_one(tmp_path):
    lines = [{"id": i, "reply": {"status": 200, "body": {"note": f"word{i}"}}, "kind": "x"} for i in range(5)]
    path = saved(tmp_path, "\n".join(map(json.dumps, lines)), "t.jsonl")
    assert '"reply.body.note" as text' in source(path).layout.description
    assert "one value throughout" in refusal(saved(tmp_path, "id,status\n1,200\n2,200\n", "t.csv"))


def test_a_row_of_units_is_no_record(tmp_path):
    path = saved(tmp_path, "site,depth,share\n,m,%\na,1.5,2\nb,3,4\n", "t.csv")
    assert read(path) == [(0, [1.5, 2]), (1, [3, 4])]
    assert "line 2 was taken for a row of units" in notices(source(path))[0]


def test_dashes_below_the_header_are_units_unless_dashes_mark_holes(tmp_path):
    path = saved(tmp_path, "site,depth,share\n,-,-\na,1.5,2\nb,3,4\n", "t.csv")
    assert read(path) == [(0, [1.5, 2]), (1, [3, 4])]
    assert "line 2 was taken for a row of units" in notices(source(path))[0]
    path = saved(tmp_path, "depth,share\n-,-\n1,2\n3,-\n", "holes.csv")
    assert read(path) == [(0, [2, 2]), (1, [1, 2]), (2, [3, 2])]


@pytest.mark.parametrize("headings", ["Size,Price,", "Size,,Price", ",Size,"])
def test_headings_that_span_columns_cost_no_column(tmp_path, headings):
    path = saved(tmp_path, f"{headings}\nwidth,height,net\n1.5,2,3\n4,5,6\n", "t.csv")
    assert read(path) == [(0, [1.5, 2, 3]), (1, [4, 5, 6])]
    assert source(path).layout.columns == ("width", "height", "net")


def test_a_category_is_the_same_in_any_case_and_unicode_form(tmp_path):
    spellings = ["café", "CAFÉ", "cafe\u0301", "Café", "tea", "Tea", "ｔｅａ", "TEA"]
    path = saved(tmp_path, "drink,n\n" + "".join(f"{word},1\n" for word in spellings), "t.csv")
    rows = matrix(path, all_columns=True)
    apart = np.square(rows - rows[0]).sum(axis=1)
    assert apart == pytest.approx([0, 0, 0, 0, 4, 4, 4, 4])


def test_word2vec_is_read_as_vectors_and_written_with_its_count(tmp_path):
    words = ['"', "#", ",", "1990", *(f"word{i}" for i in range(20))]
    lines = [f"{word} {' '.join(map(str, row))} \n" for word, row in zip(words, POINTS, strict=True)]
    path, out = saved(tmp_path, "24 3\n" + "".join(lines), "words.vec"), tmp_path / "out.vec"
    assert matrix(path).tolist() == POINTS.tolist()
    ids = run("select", path, "-k", 3, "-o", out, "--json").result["ids"]
    assert groups(ids) == [0, 1, 2]
    assert io.StringIO(out.read_text()).readlines() == ["3 3\n", *(lines[i] for i in ids)]


def test_all_columns_is_refused_where_the_whole_input_is_never_seen_even_if_bad_records_are_skipped():
    frame = pd.DataFrame({"size": [1.0, 2.0, 9.0], "kind": ["a", "b", "a"]})
    with pytest.raises(streamcore.InputError, match="use select instead"):
        streamcore.Selector(2, all_columns=True, on_error="skip")
    # Beam's transforms and Kafka's workers convert their batches in this way.
    converter = Converter(Options.of(k=2, all_columns=True, on_error="skip"))
    with pytest.raises(streamcore.InputError, match="whole input first"):
        list(converter.convert(frame, 0))
