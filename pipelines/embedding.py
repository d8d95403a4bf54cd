"""Vectors for their own sake: `streamcore.embed`, and the work of `streamcore embed`."""

import os
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import chain
from typing import Any, BinaryIO, NamedTuple, Unpack

import numpy as np

from streamcore.connectors.files import places, remote
from streamcore.connectors.output.vector_journal import VectorJournal, open_journal
from streamcore.connectors.output.vectors import WRITERS, EmbeddedRecords, fill_gaps
from streamcore.connectors.output.writers import atomic, is_direct, refuse_overwriting
from streamcore.connectors.python.containers import paths_in
from streamcore.connectors.python.objects import Converter
from streamcore.connectors.source import Source
from streamcore.connectors.stages.chain import Stages
from streamcore.connectors.stages.keep import REUSED, EmbedAndKeep
from streamcore.connectors.storage.spool import Spool
from streamcore.connectors.vector_files import VectorFileHeader, open_parquet, read_hashed_vectors
from streamcore.errors import InputError, mention, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.options import FOR_EMBEDDING
from streamcore.pipelines.describing import listing_options
from streamcore.pipelines.job import Job
from streamcore.pipelines.keywords import EmbedKeywords

_WORK_WORTH_KEEPING = 3
"""In seconds. A run that fails sooner leaves no file behind."""


@listing_options(FOR_EMBEDDING, in_signature=True)
def embed(data: Any, **options: Unpack[EmbedKeywords]) -> Array:
    """Turn each item's text into a vector.

    >>> import streamcore
    >>> texts = ["It will rain today.", "Rain is on its way.", "My card was declined."]
    >>> vectors = streamcore.embed(texts, model="fast")
    >>> vectors.shape
    (3, 256)
    >>> streamcore.select(texts, k=2, vectors=vectors).weights
    [2, 1]

    Args:
        data: The items, in any form that `select` takes.
        **options: The keywords listed below. None means the default.

    Returns:
        A float32 array with a row of length 1 for each item. A skipped item's row holds NaN. What the
        command would print as a notice comes as a warning.

    Raises:
        InputError: An option or an item cannot be used. The message says what to do.
    """
    for name in options.keys() - set(FOR_EMBEDDING):
        Job.of(**{name: None, "k": 1})  # It explains a name that is no option at all.
        raise InputError(phrase("embed does not take {}", mention(name)), "Leave it out.")
    reader: Source | Converter
    if paths := paths_in(data):
        job = Job.for_files(paths, k=1, embed=True, **options)
        reader = source = job.open(paths)
        vectors = _stack(source.batches(), job, lambda: source.records)
    else:
        job = Job.for_python(k=1, embed=True, **options)
        reader = converter = job.converter_for(data)
        vectors = _stack(converter.convert(data, 0), job, lambda: converter.taken)
    for notice in reader.notices:
        warnings.warn(notice, stacklevel=2)
    if reader.skipped:
        warnings.warn(f"skipped {reader.skipped:,} of the items. Their rows hold NaN.", stacklevel=2)
    return vectors


def _stack(batches: Iterable[Batch], job: Job, records: Callable[[], int]) -> Array:
    """A bytearray grows in place, so the vectors are never in memory twice."""
    data = bytearray()
    pieces = ((batch.keys, batch.vectors) for batch in batches if len(batch))
    first = next(pieces, None)
    width = job.embedder.encoder.width if first is None else first[1].shape[1]
    blank = np.full(width, np.nan, np.float32)
    for rows in fill_gaps(chain([first] if first else [], pieces), blank, records):
        data += rows.data
    return np.frombuffer(data, np.float32).reshape(-1, width)


class Written(NamedTuple):
    """What `embed_to_file` did."""

    description: str
    """Of the input."""
    records: int
    skipped: int
    rows: int
    width: int
    reused: int
    made: int
    notices: list[str]


def embed_to_file(
    paths: Sequence[str], output: str, job: Job, read: Callable[[Source], Iterator[Batch]]
) -> Written:
    """Vectors go to a journal as they are made, and the output is written from that at the end.

    The vectors of an earlier output, or of a run that did not finish, are not made again. `read` makes the
    pass over the files.
    """
    write = vector_writer(output)
    refuse_overwriting([output], paths)
    model = str(job.options.model)
    width = job.embedder.encoder.width
    with open_journal(output, model, width) as journal, closing(Spool()) as spool:
        notices = list(_reuse_earlier_work(journal, output, model, width))
        stage = EmbedAndKeep(job.options, journal.kept)
        source = replace(job, stages=Stages((stage,))).open(paths)
        start = time.monotonic()
        for _ in spool.keeping(filter(None, read(source))):
            if time.monotonic() - start > _WORK_WORTH_KEEPING:
                journal.worth_keeping = True
        header = VectorFileHeader(model, id_column_of(source))
        with atomic(output) as file:
            rows = write(file, EmbeddedRecords(spool.batches, stage.rows_of, width, source.records, header))
    reused = source.counts[REUSED]
    made = source.counts["texts"] - reused
    notices += source.notices
    return Written(
        source.layout.description, source.records, source.skipped, rows, width, reused, made, notices
    )


def vector_writer(output: str) -> Callable[[BinaryIO, EmbeddedRecords], int]:
    write = WRITERS.get(os.path.splitext(remote.shown(output))[1].lower())
    if write is None:
        problem = "vectors can be written only as .npy or .parquet"
        raise InputError(problem, "End the file's name in one of those.", where=remote.shown(output))
    return write


def _reuse_earlier_work(journal: VectorJournal, output: str, model: str, width: int) -> Iterator[str]:
    """It gives the notices."""
    if journal.resumed:
        yield f"resumed a run that did not finish, which had left {journal.resumed:,} vectors."
    name = remote.shown(output)
    if not name.lower().endswith(".parquet") or is_direct(output) or not places.exists(output):
        return
    try:
        with open_parquet(output) as file:
            header = VectorFileHeader.of(file.schema_arrow)
            if header and header.model == model:
                journal.take_in(read_hashed_vectors(file, width))
            elif header:
                yield f"the vectors in {name} were made with {header.model}, so none was reused."
    except InputError as error:
        yield f"not all the vectors in {name} were reused: {error.problem}."


def id_column_of(source: Source) -> str | None:
    """Its name in the input, however the user spelt it."""
    choice = source.layout.choice
    return choice["roles"].get("id") if choice else None
