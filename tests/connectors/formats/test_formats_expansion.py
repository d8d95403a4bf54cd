"""Small files that hold far more than their size suggests."""

import gzip

import numpy as np
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest

from streamcore.connectors.formats.arrow.parquet_pages import pages_of
from streamcore.connectors.reader_options import ReaderOptions
from streamcore.connectors.source import Source
from streamcore.errors import InputError
from streamcore.options import Options

MIB = 2**20


def coded(strings, indices):
    return pa.DictionaryArray.from_arrays(pa.array(indices, pa.int32()), strings)


def write(path, column):
    table = pa.table({"text": column})
    if path.suffix == ".arrow":
        pyarrow.feather.write_feather(table, path, compression="zstd")
    else:
        stores_schema = path.stem == "categories"
        pq.write_table(table, path, compression="zstd", store_schema=stores_schema)
    return path


def records_read(path, memory):
    """The bytes of each batch's records."""
    options = ReaderOptions.for_reading(Options.of(k=1, memory=memory, column="text"), "nothing")
    return [np.diff(batch.records.offsets) for batch in Source([str(path)], options).batches()]


@pytest.mark.parametrize("name", ["plain.parquet", "categories.parquet", "rows.arrow"])
@pytest.mark.parametrize("in_lists", [False, True])
def test_rows_that_repeat_a_long_string_are_read_a_few_at_a_time(tmp_path, name, in_lists):
    # The first rows, by which the others are judged, are short.
    column = coded(["short", "long " * 40_000], [0] * 3000 + [1] * 100)
    if in_lists:
        column = pa.ListArray.from_arrays(np.arange(len(column) + 1), column)
    batches = records_read(write(tmp_path / name, column), "32MB")
    assert np.count_nonzero(np.concatenate(batches) > 200_000) == 100
    assert sum(map(len, batches)) == 3100
    assert max(map(sum, batches)) < 2 * MIB


def test_one_long_string_does_not_slow_the_reading_of_many_short_ones(tmp_path):
    column = coded(["short", "long " * 40_000], [0] * 30_000 + [1])
    assert len(records_read(write(tmp_path / "plain.parquet", column), "32MB")) < 10


@pytest.mark.parametrize("name", ["plain.parquet", "rows.arrow"])
def test_a_cell_that_is_too_long_for_the_memory_is_refused_with_the_memory_that_reads_it(tmp_path, name):
    path = write(tmp_path / name, coded(["a" * (9 * MIB)], [0, 0]))
    with pytest.raises(InputError, match=r"takes 9 MiB.*289MB"):
        records_read(path, "256MB")
    assert sum(map(len, records_read(path, "289MB"))) == 2


@pytest.mark.parametrize("use_dictionary", [False, True])
def test_a_huge_page_is_refused_before_it_is_unpacked(tmp_path, use_dictionary, monkeypatch):
    table = pa.table({"text": [*"abcdefgh", "i" * (40 * MIB)]})
    pq.write_table(table, tmp_path / "a.parquet", compression="zstd", use_dictionary=use_dictionary)
    monkeypatch.delattr(pq.ParquetFile, "iter_batches")
    with pytest.raises(InputError, match='a page of column "text" unpacks to 40 MiB'):
        records_read(tmp_path / "a.parquet", "64MB")


@pytest.mark.parametrize("version", ["1.0", "2.0"])
def test_the_pages_add_up_to_what_the_footer_says(tmp_path, version):
    table = pa.table({"text": [f"row {i}" for i in range(9000)]})
    options = {"data_page_size": 999, "dictionary_pagesize_limit": 999, "write_page_checksum": True}
    pq.write_table(table, tmp_path / "a", data_page_version=version, **options)
    chunk = pq.read_metadata(tmp_path / "a").row_group(0).column(0)
    with open(tmp_path / "a", "rb") as file:
        _, *pages = every_page = list(pages_of(file, chunk))
    assert len(pages) > 3 and sum(page.values for page in pages) == 9000
    assert 0.98 < sum(page.size for page in every_page) / chunk.total_uncompressed_size <= 1


@pytest.mark.parametrize(
    ("name", "start"),
    [("a.txt", b"1 2\n3 4\n"), ("a.csv", b"1.5,2\n3,4\n"), ("a.jsonl", b'"some text"\n')],
)
def test_blank_lines_without_end_are_refused(tmp_path, name, start):
    path = tmp_path / f"{name}.gz"
    path.write_bytes(gzip.compress(start * 1100) + gzip.compress((b" " * 63 + b"\n") * 2**14) * 4096)
    for read in (lambda source: list(source.batches()), Source.count_records):
        with pytest.raises(InputError, match="over 64 MiB of lines in a row are blank"):
            read(Source([str(path)], Options.of(k=1)))
