"""The work of `streamcore embed` so far, in a hidden file beside its output.

The file is a line of JSON, and then the rows of a `KeyedVectors`. It is removed once the output is written.
"""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import BinaryIO, cast

import numpy as np

from streamcore.connectors.files import remote
from streamcore.connectors.files.keyed_vectors import MISSING, KeyedVectors
from streamcore.connectors.files.scratch import ScratchFile
from streamcore.connectors.output.transient import try_to_lock
from streamcore.connectors.output.writers import hidden_name, is_direct, remove_leftovers
from streamcore.errors import InputError
from streamcore.items.columns import Array

_VERSION = 1
_READ_BYTES = 2**24


class VectorJournal:
    """The vectors that a run need not make again. A file of another model's is emptied."""

    def __init__(self, file: BinaryIO, model: str, width: int) -> None:
        header = json.dumps({"streamcore": "embed", "version": _VERSION, "model": model, "width": width})
        first_line = f"{header}\n".encode()
        if file.read(len(first_line)) != first_line:
            file.seek(0)
            file.truncate()
            file.write(first_line)
        self.kept = KeyedVectors(file, width, start=len(first_line))
        self.resumed = self.kept.count
        """How many vectors a run that did not finish had left."""
        self.worth_keeping = self.resumed > 0
        """Whether the file is to outlive an error."""
        self._index()

    def take_in(self, earlier: Iterable[tuple[Array, Array]]) -> None:
        """Add the hashes and the vectors of an earlier output."""
        before = self.kept.count
        for hashes, vectors in earlier:
            new = self.kept.find(hashes) == MISSING
            self.kept.append(hashes[new], vectors[new])
        if self.kept.count > before:
            self._index()

    def _index(self) -> None:
        """A power cut can leave rows that were never written. They are known by not having length 1."""
        keys = [np.empty(0, np.uint64)]
        sound_rows = [np.empty(0, np.int64)]
        step = max(1, _READ_BYTES // self.kept.row_type.itemsize)
        for start in range(0, self.kept.count, step):
            rows = np.arange(start, min(start + step, self.kept.count))
            found = self.kept.read(rows)
            with np.errstate(all="ignore"):
                is_sound = np.abs(np.einsum("ij,ij->i", found["vector"], found["vector"]) - 1) < 1e-4
            keys.append(found["key"][is_sound])
            sound_rows.append(rows[is_sound])
        self.kept.index(np.concatenate(keys), np.concatenate(sound_rows))


@contextmanager
def open_journal(output: str, model: str, width: int) -> Iterator[VectorJournal]:
    """An output in a bucket or a pipe has no folder to keep one in, so its journal ends with the process."""
    if remote.is_url(output) or is_direct(output):
        with closing(ScratchFile()) as scratch:
            yield VectorJournal(cast(BinaryIO, scratch.file), model, width)
        return
    path = journal_path(output)
    with _open_locked(path, output) as file:
        remove_leftovers(output)
        journal = VectorJournal(file, model, width)
        try:
            yield journal
            journal.worth_keeping = False
        except OSError as error:
            error.filename = error.filename or output
            raise
        finally:
            if not journal.worth_keeping:
                with suppress(OSError):
                    os.unlink(path)


def journal_path(output: str) -> str:
    return hidden_name(os.path.realpath(output)) + ".partial"


def _open_locked(path: str, output: str) -> BinaryIO:
    # Its vectors say much about the texts, so only its owner may read it.
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
    if not try_to_lock(descriptor):
        os.close(descriptor)
        hint = "Wait for it to end, or name another file."
        raise InputError("another run is writing this file", hint, where=output)
    return open(descriptor, "r+b", buffering=0)
