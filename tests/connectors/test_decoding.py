import bz2
import gzip
import lzma
import random

import pyarrow as pa
import pytest
from reading import read, read_in_splits, records, refusal, saved, source

TEXT = "Crème brûlée – 5 €\r\nnaïve “café”\r\n"
LINES = TEXT.encode().splitlines(keepends=True)
COMPRESSORS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
}
each_compression = pytest.mark.parametrize("compress", COMPRESSORS.values(), ids=COMPRESSORS)


def numbers(count):
    draw = random.Random(0).randrange
    return b"".join(b"%d %d %d\n" % (draw(10**6), draw(10**6), draw(10**6)) for _ in range(count))


@each_compression
def test_archives_are_known_by_content_and_may_have_several_members(tmp_path, compress):
    content = numbers(50) * 800
    path = saved(tmp_path, compress(content[:100_001]) + compress(b"") + compress(content[100_001:]))
    assert b"".join(records(path)) == content
    assert len(source(path).splits(100)) == 1


@each_compression
def test_an_archive_cut_anywhere_is_refused_even_when_skipping(tmp_path, compress):
    packed = compress(numbers(3000))
    for length in (12, 100, len(packed) // 2, *range(len(packed) - 9, len(packed))):
        assert "truncated or damaged" in refusal(saved(tmp_path, packed[:length]), on_error="skip")


@each_compression
def test_a_damaged_later_member_is_not_taken_for_the_end(tmp_path, compress):
    packed = compress(numbers(3000))
    assert "truncated or damaged" in refusal(saved(tmp_path, packed + b"?" + packed[1:]))


@each_compression
def test_an_empty_archive_is_an_empty_input(tmp_path, compress):
    assert "empty" in refusal(saved(tmp_path, compress(b"")))


def test_zeros_after_an_archive_are_padding(tmp_path):
    assert read(saved(tmp_path, gzip.compress(b"1 2 3\n") + bytes(500))) == [(0, [1, 2, 3])]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_usual_encodings_need_no_option(tmp_path, encoding):
    for content in TEXT.encode(encoding), gzip.compress(TEXT.encode(encoding)):
        path = saved(tmp_path, content)
        for size in range(1, 45, 3):
            assert records(path, chunk=size) == LINES
            assert read_in_splits(path, size=size) == read(saved(tmp_path, TEXT, "clean"))
        text = source(path)
        list(text.batches())
        assert ["Windows-1252" in notice for notice in text.notices] == [True] * (encoding == "cp1252")


def test_windows_1252_may_show_late_and_among_utf8(tmp_path):
    path = saved(tmp_path, "plain zoë\n".encode() * 2000 + b"caf\xe9 \x81\n")
    for chunk in (50, None):
        text = source(path, chunk=chunk)
        assert not text.notices
        found = [record for batch in text.batches() for record in batch.records.to_bytes()]
        assert found[-2:] == ["plain zoë\n".encode(), "café \x81\n".encode()]
        assert "encoding=" in text.notices[0]


@pytest.mark.parametrize(
    ("text", "written", "named"),
    [
        ("привет мир\n", "cp1251", "cp1251"),
        ("日本語\n", "shift_jis", "Shift-JIS"),
        ("Ã© x\n", "cp1252", "cp1252"),
        ("é x\n", "utf-8-sig", "UTF8"),
        ("é x\n", "utf-16", "utf-16-le"),
        ("é x\n", "utf-16-be", "utf-16"),
    ],
)
def test_a_named_encoding_settles_it(tmp_path, text, written, named):
    assert records(saved(tmp_path, text.encode(written)), encoding=named) == [text.encode()]


@pytest.mark.parametrize("lines", [2, 5000])
@pytest.mark.parametrize("encoding", ["utf-8", "ascii", "shift_jis"])
def test_text_that_is_not_in_the_named_encoding_is_refused_at_its_line(tmp_path, encoding, lines):
    path = saved(tmp_path, b"some words\n" * lines + b"caf\x81\nmore\n")
    assert f"line {lines + 1}: the text is not valid" in refusal(path, encoding=encoding)


@pytest.mark.parametrize("name", ["klingon", "hex", ""])
def test_an_unknown_encoding_is_refused(tmp_path, name):
    assert "unknown --encoding" in refusal(saved(tmp_path, "x\n"), encoding=name)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("text", ["привет большой мир\n", "日本語の文章です。\n" * 9, "word"])
def test_utf16_without_a_mark_is_known_in_any_script(tmp_path, text, encoding):
    assert b"".join(records(saved(tmp_path, text.encode(encoding)))) == text.encode()


@pytest.mark.parametrize("at", range(8))
def test_a_stray_zero_makes_text_neither_utf16_nor_binary(tmp_path, at):
    content = b"one\ntwo\n"[:at] + b"\0" + b"and then a good many more words\nthan that\n"
    assert b"".join(records(saved(tmp_path, content))) == content


def test_utf16_cut_inside_a_character_is_refused(tmp_path):
    assert "not valid utf-16" in refusal(saved(tmp_path, TEXT.encode("utf-16")[:-1]))
