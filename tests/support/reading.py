"""Reading files in tests: at any chunk size, whole or in splits, into plain Python values."""

import re
from itertools import pairwise

import pytest

from streamcore.connectors.reader_options import ReaderOptions
from streamcore.connectors.source import Source
from streamcore.errors import InputError, spell_options
from streamcore.items.columns import Ragged
from streamcore.options import Options
from streamcore.pipelines.cli.flags import as_flag
from streamcore.results.picks import Picks


def source(*paths, chunk=None, opener=None, **options):
    options = Options.of(**{"k": 1, "workers": 1, **options})
    if chunk:
        options = ReaderOptions.for_reading(options, chunk_bytes=chunk)
    return Source([str(path) for path in paths], options, opener)


def saved(folder, content, name="data"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def values(column):
    """Each item as a list: of numbers, of elements, or of (element, weight)."""
    if not isinstance(column, Ragged):
        return column.tolist()
    entries = column.values.tolist()
    if column.weights is not None:
        entries = list(zip(entries, column.weights.tolist(), strict=True))
    return [entries[start:stop] for start, stop in pairwise(column.offsets.tolist())]


def items(batches):
    return [item for batch in batches for item in zip(batch.labels(), values(batch.data[0]), strict=True)]


def read(*paths, **options):
    return items(source(*paths, **options).batches())


def records(*paths, **options):
    return [record for batch in source(*paths, **options).batches() for record in batch.records.to_bytes()]


def read_in_splits(*paths, size, **options):
    """As workers would: each split by a source of its own."""
    planner, found, first_record, lines = source(*paths, **options), [], 0, {}
    for split in planner.splits(size):
        found += items(source(*paths, **options).read(split, first_record, lines.get(split.input, 0)))
        count, line_count = planner.measure(split)
        first_record += count
        lines[split.input] = lines.get(split.input, 0) + line_count
    return found


def refusal(*paths, reader=read, **options):
    with pytest.raises(InputError) as caught:
        reader(*paths, **options)
    return spell_options(caught.value.message, as_flag)


def notices(source):
    """As the command line words them."""
    return [spell_options(notice, as_flag) for notice in source.notices]


def one_at_a_time(items, rows):
    """Picks in the smallest batches, as a writer must be able to take them."""
    return Picks(len(rows), items[:0], lambda: (items[row : row + 1] for row in rows))


def element(token):
    """The element of a token, by its definition."""
    token = token.encode() if isinstance(token, str) else token
    if re.fullmatch(rb"0|-?[1-9]\d{0,17}", token):
        return int(token) % 2**64
    digest = 0xCBF29CE484222325
    for byte in token:
        digest = (digest ^ byte) * 0x100000001B3 % 2**64
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        digest = (digest ^ digest >> shift) * factor % 2**64
    return digest ^ digest >> 31
