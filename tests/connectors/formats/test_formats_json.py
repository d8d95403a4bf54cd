"""JSON Lines and JSON documents, against Python's own parser."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reading import element, items, notices, read, read_in_splits, records, refusal, saved, source

from streamcore.connectors.formats.json.syntax import SOUND, FieldPaths, walk
from streamcore.connectors.formats.scanning.vectorised import pad_text
from streamcore.connectors.python.objects import Converter
from streamcore.options import Options

ROWS = [{"id": i, "note": 'é "],[{\\', "v": v} for i, v in enumerate([[1.5, 2], [3, -4e-3], [5, 6]])]
CLEAN = [(row["id"], row["v"]) for row in ROWS]


def lines(rows, **options):
    return "".join(json.dumps(row, **options) + "\n" for row in rows)


UNTIDY = {
    "lines": lines(ROWS),
    "lines, compact": lines(ROWS, separators=",:", ensure_ascii=False),
    "lines, byte-order mark": "\ufeff" + lines(ROWS),
    "lines, utf-16": lines(ROWS, ensure_ascii=False).encode("utf-16"),
    "lines, windows-1252": lines(ROWS, ensure_ascii=False).encode("cp1252"),
    "lines, crlf and blanks": "\r\n" + lines(ROWS).replace("\n", " \r\n\t\r\n "),
    "lines, cr": lines(ROWS).replace("\n", "\r").strip(),
    "lines, gzip": gzip.compress(lines(ROWS).encode()),
    "lines, keys in any order": lines([ROWS[0], dict(reversed(ROWS[1].items())), ROWS[2]]),
    "lines, a rare list": lines([ROWS[0], {**ROWS[1], "tags": ["a"]}, ROWS[2]]),
    "lines, an unused field changes type": lines([ROWS[0], {**ROWS[1], "note": {"v": 1}}, ROWS[2]]),
    "lines, nested": lines({"id": row["id"], "result": {"é": row["v"]}} for row in ROWS),
    "lines of arrays": lines(row["v"] for row in ROWS),
    "lines of numbers": lines({"x": x, "y": y} for _, (x, y) in CLEAN),
    "array": json.dumps(ROWS),
    "array, pretty": json.dumps(ROWS, indent=2),
    "array, a record a line": "[\n" + ",\n".join(map(json.dumps, ROWS)) + "\n]\n",
    "array, byte-order mark and crlf": "\ufeff\r\n" + json.dumps(ROWS, indent=1).replace("\n", "\r\n"),
    "array, utf-16": json.dumps(ROWS, indent=4).encode("utf-16"),
    "array, trailing comma": json.dumps(ROWS)[:-1] + ",]",
    "array of arrays": json.dumps([row["v"] for row in ROWS]),
    "array of arrays, pretty": json.dumps([row["v"] for row in ROWS], indent=1),
    "array, pandas": pd.DataFrame(ROWS).to_json(orient="records"),
    "objects, as jq prints them": lines(ROWS, indent=2),
    "wrapped": json.dumps({"object": "list", "data": ROWS, "usage": {"tokens": [1, 2]}}),
    "wrapped, windows-1252": json.dumps({"é": "é", "data": ROWS}, indent=1, ensure_ascii=False).encode(
        "cp1252"
    ),
}


@pytest.mark.parametrize("name", ["data", "data.json"])
@pytest.mark.parametrize("form", UNTIDY)
def test_untidy_json_is_the_clean_one(tmp_path, form, name):
    path = saved(tmp_path, UNTIDY[form], name)
    assert source(path).layout.format == ("jsonl" if form.startswith("lines") else "json")
    assert read(path) == read(path, chunk=7) == read_in_splits(path, size=11) == CLEAN


TEXT = st.text(st.characters(codec="utf-8") | st.sampled_from('"\\/ \n{}[],:😀'), max_size=70)
NUMBER = st.integers(-(10**20), 10**20) | st.floats(allow_nan=False, allow_infinity=False)
VALUE = st.recursive(
    st.none() | st.booleans() | NUMBER | TEXT,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=6,
)


@settings(max_examples=400)
@given(VALUE, st.integers(0, 99), st.integers(0, 2), st.sampled_from(["", *'"\\,:[]{}0-.eu x', "nul", "1e"]))
def test_the_verdict_on_damaged_json_is_pythons(value, at, dropped, inserted):
    text = json.dumps(value)
    text = text[: at % len(text)] + inserted + text[at % len(text) + dropped :]
    try:
        sound = [json.loads(text)]
    except ValueError:
        sound = []
    verdicts, _ = walk(
        pad_text(np.frombuffer(text.encode(), np.uint8)), np.array([[0, len(text)]]), FieldPaths()
    )
    assert (verdicts[0] == SOUND) == bool(sound)


@pytest.mark.parametrize(
    ("usual", "other"),
    [
        ("some text", TEXT | VALUE),
        ([1, 2], st.lists(st.integers(-(10**20), 10**20) | TEXT | st.just(3.0)) | VALUE),
        ([0.5, 2], st.lists(NUMBER | st.booleans(), min_size=2, max_size=2) | VALUE),
        (0.5, NUMBER | VALUE),
    ],
)
@settings(max_examples=30)
@given(data=st.data(), size=st.integers(20, 300), ascii_only=st.booleans(), array=st.booleans())
def test_a_file_means_what_its_python_values_mean(
    tmp_path_factory, usual, other, data, size, ascii_only, array
):
    values = [usual] * 6 + data.draw(st.lists(other, max_size=4))
    rows = [{"before": data.draw(VALUE), "é": {"x": value}} for value in values[6:]]
    rows = [{"é": {"x": usual}}] * 6 + rows
    content = (
        json.dumps(rows, indent=1, ensure_ascii=ascii_only) if array else lines(rows, ensure_ascii=ascii_only)
    )
    path = saved(tmp_path_factory.mktemp("json"), content)
    options = {"column": "é.x", "on_error": "skip"}
    found = read(path, chunk=size, **options)
    assert found == read_in_splits(path, size=size, **options)
    # Which decimals a list holds is judged by the first records, which are the same for both.
    assert found == items(Converter(Options.of(k=1, **options)).convert(rows, 0))
    assert list(map(json.loads, records(path, chunk=size, **options))) == [rows[i] for i, _ in found]


def test_strings_and_chats_are_text(tmp_path):
    chat = {"messages": [{"role": "user", "content": "Hi\nyou"}, {"content": [{"text": "café"}], "n": 1}]}
    words = list(map(element, ["user", "hi", "you", "café"]))
    assert read(saved(tmp_path, lines([chat, chat]))) == [(0, words), (1, words)]
    assert read(saved(tmp_path, lines(["user Hi\nyou café"]), "a.jsonl")) == [(0, words)]
    assert read(saved(tmp_path, json.dumps(["user Hi\nyou café"]))) == [(0, words)]
    assert read(saved(tmp_path, lines([chat]), "a.jsonl")) == [(0, words)]


def test_an_optional_text_is_joined_where_it_is(tmp_path):
    path = saved(tmp_path, lines([{"q": "a"}, {"q": "b", "context": "c"}, {"q": "d", "context": None}]))
    assert read(path) == [(i, list(map(element, words))) for i, words in enumerate(["a", "bc", "d"])]


def test_integers_are_a_set_unless_vectors_are_wanted(tmp_path):
    path = saved(tmp_path, "[1, 2]\n" * 1500 + "[3, 4.5]\n")
    assert "line 1501" in (said := refusal(path)) and "--objective exemplars" in said
    assert read(path, objective="exemplars")[-1] == (1500, [3, 4.5])


def test_positions_name_the_parts_of_arrays(tmp_path):
    path = saved(tmp_path, lines([["a,b", [1.5, 2], 1], [7, [3, 4], 2]]))
    assert read(path, id_column="1", column="2") == [("a,b", [1.5, 2]), (7, [3, 4])]
    assert read(saved(tmp_path, "[9, 1, 2]\n[8, 3, 4]\n"), id_column="1") == [(9, [1, 2]), (8, [3, 4])]


def test_a_map_gives_probabilities(tmp_path):
    path = saved(tmp_path, lines([{"p": {"a b": 0.5, "7": 1}}, {"p": {}}, {"p": {"x": [1]}}, {"p": None}]))
    found = read(path, objective="coverage", params={"probabilistic": "true"}, on_error="skip")
    assert found == [(0, [(element("a b"), 0.5), (7, 1)]), (1, [])]


@pytest.mark.parametrize("ids", [["7", "é"], [7, 2**70], [7, "a"]])
def test_ids_keep_their_type_at_any_chunk_size(tmp_path, ids):
    path = saved(tmp_path, lines({"key": label, "t": "x"} for label in ids))
    for chunk in (5, None):
        found = [label for label, _ in read(path, id_column="KEY", chunk=chunk)]
        assert found == [str(label) if label == 2**70 else label for label in ids]


@pytest.mark.parametrize(
    ("record", "message"),
    [
        ('{"v": [1, tru]}', 'the JSON is broken at "tru]}"'),
        ("{'v': [1, 2]}", "the JSON is broken at"),
        ('{"v": [1, 2],}', "the JSON is broken at"),
        ('{"v": null}', 'column "v" is missing'),
        ("{}", 'column "v" is missing'),
        ("7", 'column "v" is missing'),
        ('{"v": "a"}', 'column "v" is not a list of numbers'),
        ('{"v": [1, 2, 3]}', 'column "v" has 3 numbers, but the other vectors have 2'),
        ('{"v": [1, null]}', 'column "v" holds a value that is missing, NaN or infinite'),
        ('{"v": [NaN, -Infinity]}', 'column "v" holds a value that is missing, NaN or infinite'),
        ('{"v": [1, 2], "w": ' + "[" * 64 + "]" * 64 + "}", "the JSON is nested more than 64 levels deep"),
    ],
)
@pytest.mark.parametrize("array", [False, True])
@pytest.mark.parametrize("before", [1, 1500])
def test_a_faulty_record_is_named_or_skipped(tmp_path, record, message, array, before):
    rows = ['{"v": [0.5, 2]}'] * before + [record, '{"v": [3, 4], "w": ' + "[" * 63 + "]" * 63 + "}"]
    path = saved(tmp_path, "[\n" + ",\n".join(rows) + "]" if array else "\n" + "\n".join(rows))
    said = refusal(path, chunk=9000, column="v")
    assert said.startswith(f"{path}, line {before + 2}: {message}") and "--on-error skip" in said
    assert refusal(path, reader=read_in_splits, size=9000, column="v") == said
    assert read(path, on_error="skip", column="v")[-2:] == [(before - 1, [0.5, 2]), (before + 1, [3, 4])]


@pytest.mark.parametrize("line", ['{"t": "cut', '{"t": "a"} {"t": "b"}', '{"t": "\\x"}', '{"t": "a"}]'])
def test_a_broken_line_costs_only_itself(tmp_path, line):
    path = saved(tmp_path, f'{line}\n{{"t": "1"}}\n{{"t": "2"}}\n')
    assert "line 1: the JSON is broken" in refusal(path)
    assert read(path, on_error="skip") == [(1, [1]), (2, [2])]


@pytest.mark.parametrize("before", [1, 1500])
@pytest.mark.parametrize(
    ("end", "message"),
    [
        ("", "the JSON ends before its brackets are closed"),
        ('{"t": "a"}', "the JSON ends before its brackets are closed"),
        ('{"t": "a', "the JSON ends before its brackets are closed"),
        ('{"t": "a},\n{"t": "b"}]', "a string is not closed"),
        ('{"t": "a"}\n{"t": "b"}]', "no comma follows"),
        ('{"t": "a"}]\n[{"t": "b"}]', "the records end here, but the file does not"),
        ('{"t": "a"}}', "the records end here, but the file does not"),
    ],
)
def test_damage_that_hides_where_records_are_cannot_be_skipped(tmp_path, end, message, before):
    path = saved(tmp_path, "[" + '\n{"t": "a"},' * before + end, "data.json")
    for said in (refusal(path, on_error="skip"), refusal(path, reader=read_in_splits, size=5000)):
        assert said.startswith(f"{path}, line {before + 1}: ") and message in said


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.json", "[]", "there are no records"),
        ("a.json", pd.DataFrame(ROWS).to_json(), 'orient="records"'),
        ("a.json", '{"x": [1, 2], "y": [3, 4]}', 'orient="records"'),
        ("a.json", "hello", "line 1: this is not a JSON array or object"),
        ("a.json", "[" * 100_000 + "]" * 100_000, "nested more than 64 levels"),
        ("a.jsonl", "[" * 100_000, "nested more than 64 levels"),
        ("a.jsonl", json.dumps(ROWS, indent=1), "--format"),
        ("a.jsonl", "1\n2\n", "an item must be"),
        ("a.jsonl", lines([{"a": [1], "b": [2]}]), "Name one with --column"),
    ],
    ids=lambda value: value[:30],
)
def test_a_file_that_cannot_be_used_gets_one_line(tmp_path, name, content, message):
    path = saved(tmp_path, content, name)
    assert (said := refusal(path)).startswith(str(path)) and message in said


@pytest.mark.parametrize(
    "content", ["[INFO] up\n[WARN] down\n", "[12.5] up\n[13.5] down\n", "{name} was here\n", "[1] a note\n"]
)
def test_text_in_brackets_is_text(tmp_path, content):
    assert source(saved(tmp_path, content)).layout.format == "text"


@pytest.mark.parametrize("row", [{"v": ["0.5", "2"]}, {"x": "0.5", "y": "2"}])
def test_numbers_in_quotes_get_a_notice_and_the_objective_settles_it(tmp_path, row):
    path = saved(tmp_path, lines([row, row]))
    assert "pass --objective exemplars" in notices(source(path))[0]
    assert read(path, objective="exemplars") == [(0, [0.5, 2]), (1, [0.5, 2])]


def test_the_list_taken_from_an_object_is_named(tmp_path):
    assert 'from its list "data"' in notices(source(saved(tmp_path, UNTIDY["wrapped"])))[0]


@pytest.mark.parametrize("indent", [None, 1])
def test_records_may_be_longer_than_the_head(tmp_path, indent):
    rows = [{"v": [i + 0.5] * 3000, "pad": "x" * 2**21} for i in range(5)]
    path = saved(tmp_path, json.dumps(rows, indent=indent))
    assert read(path) == [(i, row["v"]) for i, row in enumerate(rows)]
