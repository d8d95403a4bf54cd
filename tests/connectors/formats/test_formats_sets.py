import re
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reading import element, read, read_in_splits, records, refusal, saved, source

CLEAN = [(0, [1, 2, 3]), (1, [40]), (2, [5, 600, 7, 8])]

tokens = st.one_of(
    st.integers(0, 20).flatmap(lambda digits: st.integers(0, 10**digits)).map(str),
    st.sampled_from(
        ["-1", "-0", "007", "00", "-", "1.5", "12345678x", "1234567:", "é", "#", "%x", "0", "\x01"]
    ),
)
gaps = st.sampled_from([" ", " ", " ", "\t", ",", ", ", "\n", "\n", "\r\n", "\r", "\n\n", " \n"])
files = st.lists(st.tuples(tokens, gaps).map("".join), max_size=60).map("".join)


def plainly(content):
    split = [(line, re.findall(rb"[^\s,]+", line)) for line in content.encode().splitlines(keepends=True)]
    return [(line, list(map(element, found))) for line, found in split if found and found[0][:1] not in b"#%"]


@settings(derandomize=True, deadline=None, max_examples=150)
@given(files, tokens, st.integers(1, 300))
def test_any_file_reads_as_a_plain_parser_reads_it(tmp_path_factory, body, last, size):
    content = "9\n" + body + last
    path, expected = saved(tmp_path_factory.getbasetemp(), content), plainly(content)
    numbered = list(enumerate(found for _, found in expected))
    assert read(path, format="sets") == numbered
    assert read(path, format="sets", chunk=size) == numbered
    assert read_in_splits(path, format="sets", size=size) == numbered
    assert records(path, format="sets", chunk=size) == [line for line, _ in expected]


def test_every_chunk_and_split_boundary_gives_the_same_items(tmp_path):
    content = "\ufeff# c\r\n1 22,333\r\n\r\n123456789012 -4\r5 \n,,\n% 6\n\n7\t8 0"
    path = saved(tmp_path, content)
    expected = list(enumerate(found for _, found in plainly(content[1:])))
    for size in range(1, len(content) + 4):
        assert read(path, chunk=size) == read_in_splits(path, size=size) == expected


@pytest.mark.parametrize("filler", ["1 ", "\n", "\r", "\r\n", "1\n"])
def test_tokens_and_line_ends_fall_anywhere_in_a_block(tmp_path, filler):
    for length in range(140):
        content = "5 " + (filler * 140)[:length] + " 1234567890123\r\n7 8 9" + " " * (length % 30)
        assert [found for _, found in read(saved(tmp_path, content), format="sets")] == [
            found for _, found in plainly(content)
        ]


@pytest.mark.parametrize(
    "content",
    [
        "1 2 3\n40\n5 600 7 8",
        "1 2 3\r\n40\r\n5 600 7 8\r\n",
        "1 2 3\r40\r5 600 7 8\r",
        "1 2 3 \n40\t\n5 600 7 8  \n",
        "1,2,3,\n40,\n,,,\n5, 600, 7, 8\n",
        "\n\n1\t2\t3\n \t\n40\n\n5\t600\t7\t8\n\n",
        "# baskets\n% 9 9\n1 2 3\n  # more\n40\n5 600 7 8\n#",
    ],
)
def test_untidy_sets_are_the_clean_ones(tmp_path, content):
    path = saved(tmp_path, content)
    assert source(path).layout.format == "sets"
    assert read(path) == CLEAN


def test_a_late_word_in_detected_sets_names_its_line_and_format(tmp_path):
    path = saved(tmp_path, "# c\n" + "1 2 3\n" * 1500 + "\n4 five\n6\n")
    for options in ({}, {"chunk": 100}, {"reader": read_in_splits, "size": 999}):
        assert re.search(r"data, line 1503: .*--format sets", refusal(path, **options))
    assert read(path, on_error="skip")[-2:] == [(1499, [1, 2, 3]), (1501, [6])]
    assert read(path, format="sets")[1500] == (1500, [4, element("five")])


@pytest.mark.parametrize("option", ["column", "exclude_column", "id_column", "score_column"])
@pytest.mark.parametrize("content", ["1 2 3\n4\n", "1 2\n", "some words\nmore\n"])
def test_formats_without_columns_refuse_to_have_one_named(tmp_path, option, content):
    assert f"--{option.replace('_', '-')} names a column" in refusal(
        saved(tmp_path, content), **{option: "x"}
    )


def test_sets_are_read_without_arrow(tmp_path):
    script = (
        "import sys; from streamcore.connectors.source import Source; from streamcore.options import Options;"
        "list(Source(sys.argv[1:], Options(k=1)).batches()); sys.exit('pyarrow' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, saved(tmp_path, "1 2 3\n4\n")], check=True, cwd=tmp_path)


def test_text_keeps_comment_lines_and_drops_blank_ones(tmp_path):
    content = "Red fox\r\n\r\n# RED, red\n \t\n...\rfox"
    path = saved(tmp_path, content)
    red, fox = element("red"), element("fox")
    assert source(path).layout.format == "text"
    assert records(path) == [b"Red fox\r\n", b"# RED, red\n", b"...\r", b"fox"]
    for size in range(1, len(content) + 1):
        expected = [(0, [red, fox]), (1, [red, red]), (2, []), (3, [fox])]
        assert read(path, chunk=size) == read_in_splits(path, size=size) == expected
