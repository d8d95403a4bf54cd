"""Rows that take far more room in memory than in their file, as when many repeat one long string.

The sizes that a file declares are those of its dictionaries, so they do not tell how many rows fit.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from streamcore.connectors.files.inputs import MAX_RECORD, TOO_LONG
from streamcore.connectors.files.streams import Unreadable
from streamcore.connectors.formats.arrow.parquet_pages import Page, column_chunks, pages_of
from streamcore.errors import phrase
from streamcore.items.columns import Array
from streamcore.options import Options

_MIB = 2**20
_COPIES = 32
"""How many times its size a row takes, at worst, while threads decode it and split it into words."""
_PAGE_COPIES = 4
_ALWAYS_READ = 8 * _MIB
"""A cell of this size is read however little memory there is, and a page of four times that."""
_HIGHLY_COMPRESSED = 8
_WIDTHS = {"BOOLEAN": 1, "INT32": 4, "FLOAT": 4, "BYTE_ARRAY": 4}


def require_cells_that_fit(batches: Sequence[Any], options: Options) -> None:
    """Refuse a long string before it is copied many times. The record batches have the same rows."""
    for batch in batches:
        if batch.get_total_buffer_size() <= _ALWAYS_READ:
            continue
        for column in batch.columns:
            lengths = _string_lengths(column)
            if len(lengths):
                _require_cell(int(lengths.max()), options, int(lengths.argmax()))


def rows_that_fit(batch: Any, step: int, options: Options) -> int:
    """How many of a record batch's rows to take at a time: `step`, or fewer if dictionaries need that."""
    coded = [leaf for column in batch.columns for leaf in _dictionary_leaves(column)]
    for leaf in coded:
        room = _room(options) / len(coded)
        per_row = max(1, len(leaf) / max(1, len(batch)))
        if _string_lengths(leaf.dictionary).max(initial=0) * per_row * step > room:
            step = min(step, int(_values_within([leaf], room, options) / per_row))
    return max(1, step)


class ParquetExpansion:
    """The same question about a Parquet file, whose dictionaries Arrow expands as it reads them."""

    def __init__(self, file: Any, source: BinaryIO, options: Options) -> None:
        """`source` is the bytes of the `ParquetFile`."""
        self._metadata = file.metadata
        self._source = source
        self._options = options
        leaves = map(file.schema.column, range(len(file.schema)))
        self._leaves = {
            number: leaf
            for number, leaf in enumerate(leaves)
            if leaf.max_repetition_level or leaf.physical_type.endswith("BYTE_ARRAY")
        }

    def rows_that_fit(self, group: int, step: int) -> int:
        stored = self._metadata.row_group(group)
        has_lists = any(leaf.max_repetition_level for leaf in self._leaves.values())
        if not has_lists and stored.total_byte_size * min(step, stored.num_rows) <= _room(self._options):
            return step
        row_bytes = 0.0
        chunks = column_chunks(self._metadata, group, list(self._leaves))
        for (number, leaf), chunk in zip(self._leaves.items(), chunks, strict=True):
            per_row = max(1, chunk.num_values / max(1, stored.num_rows))
            row_bytes += per_row * (leaf.length or _WIDTHS.get(leaf.physical_type, 8))
            self._require_pages_that_fit(chunk)
            if leaf.physical_type == "BYTE_ARRAY" and chunk.has_dictionary_page:
                values = self._strings_that_fit(group, number, int(per_row * min(step, stored.num_rows)))
                if values is not None:
                    step = min(step, int(values / per_row))
        _require_cell(int(row_bytes), self._options)
        return max(1, min(step, int(_room(self._options) / max(1, row_bytes))))

    def _require_pages_that_fit(self, chunk: Any) -> None:
        """Arrow unpacks a whole page at once. The default memory gives way to that."""
        memory = self._options.memory
        if memory is None:
            return
        most = max(4 * _ALWAYS_READ, memory // _PAGE_COPIES)
        if chunk.total_uncompressed_size <= max(most, _HIGHLY_COMPRESSED * chunk.total_compressed_size):
            return
        for page in pages_of(self._source, chunk):
            if page.size > most:
                _require_cell(page.size // max(1, page.values), self._options)
                problem = phrase(
                    'a page of column "{}" unpacks to {:,} MiB, which is too much for {memory}',
                    chunk.path_in_schema,
                    page.size // _MIB,
                )
                needed = _PAGE_COPIES * page.size // _MIB + 1
                hint = phrase("Pass {memory:{}MB} or more, or write smaller row groups.", needed)
                raise Unreadable(problem, hint)

    def _strings_that_fit(self, group: int, number: int, wanted: int) -> float | None:
        """None if the `wanted` strings of the column fit. The cheaper ways to know that are tried first."""
        chunk = self._metadata.row_group(group).column(number)
        room = _room(self._options) / len(self._leaves)
        if chunk.total_uncompressed_size * wanted <= room:
            return None
        page = next(pages_of(self._source, chunk), None)
        if page is None or page.size * min(wanted, chunk.num_values - page.values) <= room:
            return None
        _require_cell(page.size // max(1, page.values), self._options)
        first = next(self._coded_strings(group, number, 1, page), None)
        if first is None or _string_lengths(first.dictionary).max(initial=0) * wanted <= room:
            return None
        del first
        rows = max(1, wanted * self._metadata.row_group(group).num_rows // chunk.num_values)
        return _values_within(self._coded_strings(group, number, rows, page), room, self._options)

    def _coded_strings(self, group: int, number: int, rows: int, dictionary: Page) -> Iterator[Any]:
        """A column's strings as dictionary arrays, up to where the writer gave up on its dictionary."""
        file = pq.ParquetFile(
            self._source,
            metadata=self._metadata,
            read_dictionary=[number],
            buffer_size=2**16,
            pre_buffer=False,
        )
        for batch in file.reader.iter_batches(rows, [group], [number], use_threads=False):
            leaf = next(_dictionary_leaves(batch.column(0)), None)
            if leaf is None:
                return
            yield leaf
            if len(leaf.dictionary) > dictionary.values:
                return


def _room(options: Options) -> int:
    """The bytes that the rows of one step may take."""
    return max(_MIB, options.memory_bytes // (2 * _COPIES))


def _values_within(arrays: Iterable[Any], room: float, options: Options) -> float:
    """How many of the arrays' strings fit, even if the longest of them come together."""
    longest = np.empty(0, np.int64)
    is_full = False
    for array in arrays:
        longest = -np.sort(-np.append(longest, _string_lengths(array)))
        _require_cell(int(longest.max(initial=0)), options)
        fitting = int(np.searchsorted(np.cumsum(longest), room, side="right"))
        is_full = is_full or fitting < len(longest)
        longest = longest[: fitting + 1]
    return len(longest) - 1 if is_full else 2.0**62


def _require_cell(size: int, options: Options, row: int = 0) -> None:
    if size > MAX_RECORD:
        raise Unreadable(*TOO_LONG, row)
    if options.memory is not None and size > max(_ALWAYS_READ, options.memory // _COPIES):
        problem = phrase("a cell takes {:,} MiB or more, which is too much for {memory}", size // _MIB)
        raise Unreadable(problem, phrase("Pass {memory:{}MB} or more.", _COPIES * size // _MIB + 1), row)


def _string_lengths(array: Any) -> Array:
    """The bytes of each cell, or nothing unless the cells are strings."""
    kind = array.type
    if pa.types.is_dictionary(kind):
        lengths = _string_lengths(array.dictionary)
        if not len(lengths) or not len(array):
            return np.empty(0, np.int64)
        width = kind.index_type.bit_width // 8
        indices = np.frombuffer(array.indices.buffers()[1], f"u{width}", len(array), width * array.offset)
        # A null's index may be anything.
        return lengths.take(indices.astype(np.int64), mode="clip")
    width = {pa.string(): 4, pa.binary(): 4, pa.large_string(): 8, pa.large_binary(): 8}.get(kind, 0)
    if not width or not len(array):
        return np.empty(0, np.int64)
    offsets = np.frombuffer(array.buffers()[1], f"i{width}", len(array) + 1, width * array.offset)
    return np.diff(offsets).astype(np.int64)


def _dictionary_leaves(array: Any) -> Iterator[Any]:
    if pa.types.is_dictionary(array.type):
        yield array
    elif pa.types.is_struct(array.type):
        for place in range(array.type.num_fields):
            yield from _dictionary_leaves(array.field(place))
    elif array.type.num_fields and hasattr(array, "values"):
        yield from _dictionary_leaves(array.values)
