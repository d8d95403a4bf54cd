"""Arrow's own files: the file format, which is Feather too, and the stream format that `datasets` saves."""

import mmap
import struct
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import accumulate, chain, pairwise
from typing import Any, BinaryIO

import pyarrow as pa

from streamcore.connectors.files.archives import require_modest_growth
from streamcore.connectors.files.inputs import HEAD_BYTES, HEAD_RECORDS, Chunk, Input
from streamcore.connectors.files.remote import TransferError
from streamcore.connectors.files.streams import Unreadable
from streamcore.connectors.formats.arrow.base import ArrowFormat
from streamcore.connectors.formats.arrow.expansion import require_cells_that_fit, rows_that_fit
from streamcore.connectors.formats.arrow.ipc_index import FILE_MAGIC, IpcMessage, messages
from streamcore.connectors.formats.base import Format, Layout
from streamcore.connectors.tables.arrow_values import cast_columns, plain_schema
from streamcore.errors import InputError, phrase
from streamcore.results.picks import Picks

_DAMAGED = "the Arrow file is damaged or cut short", phrase("Copy it again, or check {format}.")


class ArrowIpc(ArrowFormat):
    """Batches of rows. A local file is mapped, so that even one huge batch is read a part at a time."""

    def examine(self, input: Input, first: Format | None) -> None:
        with self._open() as file:
            found = list(messages(file))
            self._batches = [message for message in found if message.rows is not None]
            self._check_expansion(file, [message for message in found if message.rows is None])
            rows = [message.rows or 0 for message in self._batches]
            if min(rows, default=0) < 0:
                raise Unreadable(*_DAMAGED)
            self._is_stream = input.peek(6) != FILE_MAGIC
            schema = self._reader(file)[0].schema
        self._read_schema = plain_schema(schema)
        self.splittable &= not self._is_stream
        weights = [each.size / max(1, each.rows or 0) for each in self._batches]
        self.describe(schema, [0, *accumulate(rows)], weights, first)
        if any(message.packed for message in self._batches) and first is None:
            self.bundle_key = None

    def chunks(self, start: int, stop: int | None) -> Iterator[Chunk]:
        count = self.bounds[-1]
        for rows in self._rows(start, count if stop is None else stop, self.step):
            require_cells_that_fit([rows], self.options)
            first = start
            start = start + len(rows)
            self.input.bytes_read = (self.input.size or 0) * start // count
            yield Chunk(self.with_partitions([rows]), first, start, last=start == count)

    def head_rows(self) -> Any:
        def step(weight: float) -> int:
            return max(1, min(HEAD_RECORDS, int(HEAD_BYTES / max(1, weight))))

        return pa.table(next(self._rows(0, self.bounds[-1], step)))

    @classmethod
    def write_file(cls, stream: BinaryIO, picks: Picks, layout: Layout) -> None:
        cls.write_tables(stream, cls.tables(picks, layout))

    @staticmethod
    def write_tables(stream: BinaryIO, tables: Iterable[Any]) -> None:
        """A file has one dictionary for a column, so the tables must agree on it."""
        rest = iter(tables)
        first = next(rest)
        with pa.ipc.new_file(stream, first.schema) as writer:
            for table in chain([first], rest):
                writer.write_table(table)

    def _rows(self, start: int, stop: int, step: Callable[[float], int]) -> Iterator[Any]:
        """Copies of the rows, about `step` at a time, however large or small the stored batches are."""
        with self._open() as file:
            reader, release = self._reader(file)
            held: list[Any] = []
            count = 0
            for number, (at, end) in enumerate(pairwise(self.bounds)):
                if at >= stop or (end <= start and not self._is_stream):
                    continue
                weight = self._check_expansion(file, self._batches[number : number + 1]) / max(1, end - at)
                batch = reader.read_next_batch() if self._is_stream else reader.get_batch(number)
                if len(batch) != end - at:
                    raise Unreadable(*_DAMAGED)
                # A slice of a nested column would have all its values checked again.
                flat = [place for place, kind in enumerate(batch.schema.types) if not kind.num_fields]
                batch.select(sorted(set(range(batch.num_columns)) - set(flat))).validate(full=True)
                row = max(0, start - at)
                most = rows_that_fit(batch, step(weight), self.options)
                while row < len(batch):
                    held.append(batch.slice(row, max(1, most - count)))
                    held[-1].select(flat).validate(full=True)
                    row = row + len(held[-1])
                    count = count + len(held[-1])
                    if count >= most or at + row >= stop:
                        rows = pa.concat_batches(held)
                        held = []
                        count = 0
                        yield (
                            rows
                            if rows.schema.equals(self._read_schema)
                            else cast_columns(rows, self._read_schema)
                        )
                        release()

    def _check_expansion(self, file: BinaryIO, some: list[IpcMessage]) -> int:
        """The bytes of messages that must be in memory together, if that is within the limit."""
        place = file.tell()
        expanded = sum(message.expanded_size(file) for message in some)
        file.seek(place)
        hint = "Write it in smaller batches, or without compression."
        require_modest_growth(sum(message.size for message in some), expanded, hint)
        return expanded

    def _reader(self, file: BinaryIO) -> tuple[Any, Callable[[], object]]:
        """Arrow's reader, and a function that lets go of the pages that have been read."""
        source: Any = file
        release: Callable[[], object] = tuple
        file.seek(0)
        with suppress(OSError, AttributeError):
            mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            source = pa.py_buffer(mapped)
            release = partial(mapped.madvise, mmap.MADV_DONTNEED)
        options = pa.ipc.IpcReadOptions(use_threads=False)
        return (pa.ipc.open_stream if self._is_stream else pa.ipc.open_file)(source, options=options), release

    @contextmanager
    def _open(self) -> Iterator[BinaryIO]:
        with self.input.seekable() as file:
            try:
                yield file
            except (TransferError, Unreadable):
                raise
            except InputError as error:
                raise Unreadable(error.problem, error.hint) from error
            except (
                pa.ArrowException,
                OSError,
                ValueError,
                OverflowError,
                StopIteration,
                struct.error,
            ) as error:
                raise Unreadable(*_DAMAGED) from error
