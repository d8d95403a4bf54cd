"""Batches that wait on disk for a second pass, because their input cannot cheaply be read again."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from streamcore.connectors.files.scratch import ScratchFile
from streamcore.items.batch import Batch
from streamcore.items.packing import pack, unpack


class Spool:
    """It keeps all but the records of the batches that pass through it."""

    def __init__(self) -> None:
        self._file, self._spans = ScratchFile(), list[tuple[int, int]]()
        self.close = self._file.close

    def keeping(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        for batch in batches:
            packed = pack(replace(batch, records=None))
            self._spans.append((self._file.append(packed), len(packed)))
            yield batch

    def batches(self) -> Iterator[Batch]:
        return (unpack(self._file.read_into(bytearray(size), start)) for start, size in self._spans)
