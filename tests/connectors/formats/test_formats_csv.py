"""CSV as spreadsheets, pandas, R and numpy write it."""

import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reading import element, notices, read, read_in_splits, records, refusal, saved, source

ROWS = [[1.5, 2, -30], [4, 0.25, 6], [7, 8, 1234.5]]
CLEAN = list(enumerate(ROWS))
BODY = "1.5,2,-30\n4,0.25,6\n7,8,1234.5\n"
TABLE = "x,y,z\n" + BODY
GERMAN = TABLE.replace(",", ";").replace(".", ",")

UNTIDY = {
    "clean": TABLE,
    "no header": BODY,
    "byte-order mark": "\ufeff" + TABLE,
    "byte-order mark, no header": "\ufeff" + BODY,
    "utf-16": TABLE.encode("utf-16"),
    "excel's unicode text": TABLE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "windows-1252": TABLE.replace("x", "größe").encode("cp1252"),
    "gzip": gzip.compress(TABLE.encode()),
    "crlf": TABLE.replace("\n", "\r\n"),
    "cr": TABLE.replace("\n", "\r"),
    "no final newline": TABLE.strip(),
    "spaces": TABLE.replace(",", " , ").replace("\n", "  \n"),
    "trailing separators": TABLE.replace("\n", ",\n"),
    "trailing separators on some": "x,y,z\n1.5,2,-30,,\n4,0.25,6\n7,8,1234.5,\n",
    "empty first column": "," + TABLE.replace("\n", "\n,"),
    "blank and empty rows": '\n,,\nx,y,z\n\n1.5,2,-30\n,,\n \n4,0.25,6\n"","",""\n7,8,1234.5\n\n',
    "comments": '# it\'s "odd, really\n% more\nx,y,z\n1.5,2,-30\n#9,9,9\n  % ,"\n4,0.25,6\n7,8,1234.5\n# end',
    "comment, no header": "# made on Monday\n" + BODY,
    "savetxt header": "# x,y,z\n" + BODY,
    "savetxt": "".join(" ".join(f"{x:.18e}" for x in row) + "\n" for row in ROWS),
    "aligned": "".join("".join(f"{x:10.2f}" for x in row) + "\n" for row in ROWS),
    "tabs": TABLE.replace(",", "\t"),
    "semicolons": TABLE.replace(",", ";"),
    "decimal commas": GERMAN,
    "decimal commas, no header": GERMAN.partition("\n")[2],
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "quoted decimal commas": 'x,y,z\n"1,5",2,-30\n4,"0,25",6\n7,8,"1234,5"\n',
    "thousands": TABLE.replace("1234.5", '"1,234.5"'),
    "german thousands": GERMAN.replace("1234,5", "1.234,5"),
    "french thousands": GERMAN.replace("1234,5", "1\u202f234,5"),
    "as displayed": 'x,y,z\n$1.50,2,(30)\n4,25%,6\n７,+8,"$1,234.50"\n',
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in TABLE.splitlines()),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Sales report\n\n" + TABLE,
    "padded title": "Sales report,,\n,,\n" + TABLE,
    "title with a comma": "Sales, by month\n" + GERMAN,
    "title, no header": "Sales report\n" + BODY,
    "header of two lines": '"x\n(cm)",y,z\n' + BODY,
    "repeated names": "x,x,x\n" + BODY,
    "pandas": pd.DataFrame(ROWS, columns=list("xyz")).to_csv(),
    "pandas, twice": pd.DataFrame(ROWS, columns=list("xyz")).reset_index(names="Unnamed: 0").to_csv(),
    "pandas, numbered": pd.DataFrame(ROWS).to_csv(),
    "write.csv": '"","x","y","z"\n"1",1.5,2,-30\n"2",4,0.25,6\n"3",7,8,1234.5\n',
    "write.table": '"x" "y" "z"\n"1" 1.5 2 -30\n"2" 4 0.25 6\n"3" 7 8 1234.5\n',
    "numbered by #": "#,x,y,z\n1,1.5,2,-30\n2,4,0.25,6\n3,7,8,1234.5\n",
    "years": "country,2019,2020,2021\nChad,1.5,2,-30\nPeru,4,0.25,6\nLaos,7,8,1234.5\n",
    "labels that start with #": "colour,x,y,z\nred,1.5,2,-30\n# note\n#00ff00,4,0.25,6\nblue,7,8,1234.5\n",
    "label, no header": "a;b,1.5,2,-30\nc;d,4,0.25,6\ne;f,7,8,1234.5\n",
}
TEXTS = ["red fox", 'a "big", red\nhen', "#1 owl"]
WORDS = [
    (i, list(map(element, words.split()))) for i, words in enumerate(["red fox", "a big red hen", "1 owl"])
]
QUOTED = 'red fox\n"a ""big"", red\nhen"\n#1 owl\n'


@pytest.mark.parametrize("form", UNTIDY)
def test_untidy_tables_are_the_clean_one(tmp_path, form):
    path = saved(tmp_path, UNTIDY[form], "data.csv")
    assert read(path) == read(path, chunk=7) == read_in_splits(path, size=9) == CLEAN


@pytest.mark.parametrize("form", UNTIDY)
def test_they_need_no_extension(tmp_path, form):
    assert read(saved(tmp_path, UNTIDY[form])) == CLEAN


@pytest.mark.parametrize(
    "content",
    [
        "text\n" + QUOTED,
        QUOTED,
        "My notes\n\ntext\n" + QUOTED,
        'text\nred fox\na "big", red hen\n#1 owl\n',
        "text\nred, fox\na big, red hen\n#1, owl\n",
        pd.DataFrame({"note": TEXTS}).to_csv(),
        pd.Series(TEXTS).to_csv(),
        pd.DataFrame({"id": ["a", "b", "c"], "note": TEXTS}).to_csv(index=False, sep=";"),
        'id,note\n1,red fox\n2,"a \\"big\\", red hen"\n3,#1 owl\n',
        'id\tnote\n1\t"red fox\n2\ta "big, red hen\n3\t#1 owl\n',
        'title,body\nred,fox\n"a ""big""",red hen\n,#1 owl\n',
    ],
)
def test_untidy_texts_are_the_clean_ones(tmp_path, content):
    path = saved(tmp_path, content, "data.csv")
    assert read(path) == read(path, chunk=5) == WORDS


@pytest.mark.parametrize(
    "written",
    [
        lambda row: str(row.tolist()),
        str,
        lambda row: str(list(row)),
        lambda row: str(tuple(row.tolist())),
        lambda row: "{" + ",".join(map(str, row)) + "}",
        lambda row: " ".join(map(str, row)),
    ],
)
def test_a_cell_may_hold_an_embedding(tmp_path, written):
    vectors = np.random.default_rng(0).integers(-99, 99, (5, 600)) / 8
    table = pd.DataFrame({"text": "a b", "embedding": list(map(written, vectors))})
    path = saved(tmp_path, table.to_csv(), "data.csv")
    assert read(path) == read(path, chunk=999) == list(enumerate(vectors.tolist()))


def test_a_record_may_have_more_lines_than_the_head(tmp_path):
    rows = "".join('"[' + f"{i}.5\n" * 1500 + ']"\n' for i in range(3))
    assert read(saved(tmp_path, "v\n" + rows, "a.csv")) == [(i, [i + 0.5] * 1500) for i in range(3)]


@pytest.mark.parametrize("cell", ['"[\'new york\', 7, ""it\'s""]"', '"[""new york"", ""7"", ""it\'s""]"'])
def test_a_cell_may_hold_a_set(tmp_path, cell):
    path = saved(tmp_path, f"name,tags\nann,{cell}\nbob,[]\n", "data.csv")
    assert read(path) == [(0, [element("new york"), 7, element("it's")]), (1, [])]


@given(
    st.lists(
        st.tuples(st.text('ab ,;\t"\n\r#é', max_size=6), st.floats(allow_nan=False, allow_infinity=False))
    ),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.integers(1, 90),
)
def test_what_python_writes_is_read_back_at_every_boundary(tmp_path_factory, rows, delimiter, quoting, size):
    rows = [(f"k{label}k", number) for label, number in [("", 0.5), *rows]]
    lines = []
    for row in [("id", "x"), *rows]:
        csv.writer(line := io.StringIO(), delimiter=delimiter, quoting=quoting).writerow(row)
        lines.append(line.getvalue().encode())
    path = saved(tmp_path_factory.mktemp("csv"), b"".join(lines), "data.csv")
    expected = [(label, [number]) for label, number in rows]
    assert read(path, chunk=size, id_column="id") == expected
    assert read_in_splits(path, size=size, id_column="id") == expected
    assert records(path, chunk=size) == lines[1:]


def test_a_split_never_starts_inside_a_cell_that_looks_like_rows(tmp_path):
    path = saved(tmp_path, "id,text\n" + '1,"a\n2,b\n3,c\n4,d"\n' * 20, "data.csv")
    assert len(source(path).splits(30)) > 5
    assert all(read_in_splits(path, size=size) == read(path) for size in range(1, 40, 3))


@pytest.mark.parametrize(("delimiter", "last"), [(",", "2.5"), (";", "2,5")])
def test_integers_may_be_followed_by_a_decimal(tmp_path, delimiter, last):
    path = saved(tmp_path, f"x{delimiter}y\n" + f"1{delimiter}2\n" * 5000 + f"3{delimiter}{last}\n", "a.csv")
    assert read(path, chunk=999)[-1] == (5000, [3, 2.5])
    assert {batch.data[0].dtype for batch in source(path, chunk=999).batches()} == {np.dtype(float)}


def test_one_column_may_have_decimal_commas_or_flags_beside_it(tmp_path):
    assert read(saved(tmp_path, "x\n1,5\n2,25\n3,0\n", "a.csv")) == [(0, [1.5]), (1, [2.25]), (2, [3])]
    assert read(saved(tmp_path, "x,ok\n1,TRUE\n2,false\n", "a.csv")) == [(0, [1, 1]), (1, [2, 0])]


@pytest.mark.parametrize("header", ["", "Key , COST,Group,x,y\n"])
def test_columns_have_roles_by_name_or_by_position(tmp_path, header):
    names = ["key", " cost", "GROUP", "y"] if header else ["1", "2", "3", "5"]
    path = saved(tmp_path, header + "007,2,a,1,5\n8,0.5,b,2,6\nx y,1,a,3,7\n", "data.csv")
    roles = dict(zip(["id_column", "cost_column", "group_column", "exclude_column"], names, strict=True))
    (batch,) = source(path, budget=1, per_group=1, **roles).batches()
    assert (batch.labels(), batch.cost.tolist()) == (["007", 8, "x y"], [2, 0.5, 1])
    assert batch.group.tolist() == list(map(element, "aba"))
    assert batch.data[0].tolist() == [[1], [2], [3]]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,,3", 'column "y" is empty'),
        ("1,NaN,3", 'column "y" holds "NaN"'),
        ("1,-inf,3", 'column "y" holds "-inf"'),
        ("1,1e999,3", 'column "y" holds "1e999"'),
        ("1,2,NA", 'column "z" holds "NA"'),
        ("#N/A,2,3", 'column "x" holds "#N/A"'),
        ("#DIV/0!,2,3", 'column "x" holds "#DIV/0!"'),
        ('1,"2,5",3', 'column "y" holds "2,5"'),
        ("1,2", "the row has 2 fields, but the header has 3"),
        ("1,2,3,4", "the row has 4 fields, but the header has 3"),
        ("x,y,z", 'column "x" holds "x"'),
    ],
)
@pytest.mark.parametrize("before", [2, 1500])
def test_a_faulty_row_is_named_or_skipped(tmp_path, row, message, before):
    if before == 2 and "2,5" in row:
        message, row = 'column "y" holds "2,5,"', '1,"2,5,",3'
    path = saved(tmp_path, "x,y,z\n\n" + "1.5,2,3\n" * before + row + "\n4,5,6\n", "data.csv")
    said = refusal(path, chunk=4000, on_error="stop")
    assert said.startswith(f"{path}, line {before + 3}: {message}") and "--on-error skip" in said
    assert refusal(path, on_error="stop", reader=read_in_splits, size=4000) == said
    assert read(path, on_error="skip")[-2:] == [(before - 1, [1.5, 2, 3]), (before + 1, [4, 5, 6])]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("1,2\n1,2,3\n4,5,6\n", {}, "line 1: the row has 2 fields, but the others have 3"),
        ("1,,3\n1,2,3\n4,5,6\n", {}, "line 1: column 2 is empty"),
        ("1,x,3\n1,2,3\n4,5,6\n", {}, 'line 1: column 2 holds "x"'),
        ("a,b,c\n1,2\n3,4\n", {}, "line 2: the row has 2 fields, but the header has 3"),
        ("a,b\n1.5,2,3\n3.5,4,5\n", {}, "line 2: the row has 3 fields, but the header has 2"),
        ("milk,eggs\ntea\njam,ham,figs\n", {}, "name another --format"),
        ('id,text\n1,"a\nb"\n2,"open\n3,c\n', {"on_error": "skip"}, "line 4: a cell opens with a quote"),
        ('id,text\n1,"open\n2,b\n3,"c d"\n', {"on_error": "skip"}, "line 2: a cell opens with a quote"),
        ('v\n"[1.5, 2]"\n"[1, 2, 3]"\n"[3, 4]"\n', {}, 'line 3: column "v" has 3 numbers, but the other'),
        ('id,v\n1,"[1.5, 2]"\n2,\n', {}, 'line 3: column "v" is missing'),
        ("v\n[0.1 0.2 ... 0.8 0.9]\n", {}, 'line 2: column "v" holds a list that was cut short'),
        ('"x\n(cm)",y\n1,2\n"a\nb",3\n4,5\n', {}, 'line 4: column "x (cm)" holds "a b"'),
        ("x,y\n", {}, "there are no records"),
        (",,\n,,\n", {}, "there are no records"),
        (TABLE, {"column": "w"}, 'there is no column "w". The columns are "x", "y", "z".'),
        (BODY, {"column": "x"}, "give a position from 1 to 3"),
        (TABLE, {"objective": "features"}, "line 2: "),
        ("x,y\n1,2\n0,0\n", {"objective": "exemplars", "params": {"metric": "cosine"}}, "line 3: "),
    ],
)
def test_a_faulty_table_gets_one_line(tmp_path, content, options, message):
    path = saved(tmp_path, content, "data.csv")
    assert (said := refusal(path, **{"on_error": "stop", **options})).startswith(
        str(path)
    ) and message in said


@pytest.mark.parametrize(
    ("content", "count", "notice", "settled", "then"),
    [
        ("apple,red\npear,green\nplum,blue\n", 2, "line 1 was taken for a header", {"column": "1"}, 3),
        ("what we saw,why\nan owl,no\n", 1, "line 1 was taken for a header", {"column": "why"}, 1),
        ("What did you see?,x\nan owl,no\n", 2, "line 1 was taken for a record", {"column": "x"}, 1),
        ("0,1,2\n5,6,7\n3,3,3\n", 3, "line 1 was taken for a record", {"column": "0"}, 2),
        ("0,1,2\n0.5,0.6,0.7\n", 1, "line 1 was taken for a header", {"column": ["1", "2"]}, 2),
        ("source,target\n1,2\n", 1, "pass --format edges", {"format": "csv"}, 1),
    ],
)
def test_a_guess_gets_a_notice_and_an_option_settles_it(tmp_path, content, count, notice, settled, then):
    path = saved(tmp_path, content, "data.csv")
    assert len(read(path)) == count and notice in notices(source(path))[0]
    assert len(read(path, **settled)) == then and not notices(source(path, **settled))


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        ("x;y\n1,234;2\n5;6\n", '"1,234" was read as 1.234.'),
        ('x,y\n"1,234",2\n5,6\n', '"1,234" was read as 1234.'),
        ("x;y\n1.234;2\n5;6\n", '"1.234" was read as 1.234.'),
        ("x,y,z\n1.5 kg,2,3\n2.5 kg,3,4\n", 'column "x" counts as text'),
        ('id,v\n1,"tensor([0.1, 0.2, 0.3])"\n', 'column "v" counts as text'),
        ("n,x,y\na,1,2\nb,3,4\nTotal,4,6\n", "a row of totals"),
        ("Report\nof May\n" + TABLE, "lines 1-2 were taken for a title"),
        (TABLE, None),
        (BODY, None),
        (GERMAN, None),
        ("text\n" + QUOTED, None),
    ],
)
def test_what_may_be_misread_gets_a_notice(tmp_path, content, notice):
    reading = source(saved(tmp_path, content, "data.csv"))
    list(reading.batches())
    assert [notice in said for said in notices(reading) if "left out col" not in said] == [True] * bool(
        notice
    )


def test_without_an_extension_ragged_decimals_are_a_fault_and_tabbed_words_a_doubt(tmp_path):
    assert "line 3: the row has 1 field," in refusal(saved(tmp_path, "1.5 2\n3 4.5\n6.5\n7 8\n"))
    assert "pass --format csv" in notices(source(saved(tmp_path, "red fox\tanimal\n" * 10)))[0]
    assert source(saved(tmp_path, "Well, yes.\nNo.\nOne, two, 3.5.\n")).layout.format == "text"


def test_several_inputs_share_one_choice_and_one_delimiter(tmp_path):
    first, empty = saved(tmp_path, TABLE, "a.csv"), saved(tmp_path, "x,y,z\n", "b.csv")
    assert read(first, empty, first) == list(enumerate(ROWS * 2))
    assert 'its columns ("x", "w", "y") are not' in refusal(first, saved(tmp_path, "x,w,y\n" + BODY, "c.csv"))
    assert "its delimiter" in refusal(first, saved(tmp_path, GERMAN, "d.csv"))
    bare = saved(tmp_path, BODY, "e.csv")
    assert read(bare, bare) == list(enumerate(ROWS * 2))


def test_a_wide_table_is_read_whole(tmp_path):
    matrix = np.random.default_rng(0).integers(0, 9, (4, 25_000))
    path = saved(tmp_path, pd.DataFrame(matrix).add_prefix("gene").to_csv(), "data.csv")
    assert read(path) == list(enumerate(matrix.tolist()))
    assert source(path).layout.names[0][-1] == "gene24999"
