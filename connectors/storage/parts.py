"""The items that a checkpoint holds, in numbered files beside it. Each checkpoint adds only what is new."""

import secrets
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count, takewhile
from typing import BinaryIO

from streamcore.connectors.files import places
from streamcore.connectors.files.remote import shown
from streamcore.connectors.output.writers import atomic, remove_leftovers
from streamcore.connectors.storage.envelope import seal, unseal, well_formed
from streamcore.errors import InputError
from streamcore.items.batch import Batch
from streamcore.items.packing import StoredForm

KIND, VERSION = "streamcore part", 1


@dataclass(frozen=True)
class Parts:
    """What a checkpoint notes of its parts. A part is sealed batches, one after another."""

    run: bytes = field(default_factory=lambda: secrets.token_bytes(8))
    """Every batch carries it, so that another run's part cannot pass for one of these."""
    items: int = 0
    sizes: tuple[tuple[int, ...], ...] = ()
    """For each part, the bytes of each batch."""

    def extended(self, path: str, batches: Iterable[Batch]) -> "Parts":
        """Write one more part. It counts only once a checkpoint names it."""
        items, sizes = self.items, []
        with atomic(_name(path, len(self.sizes))) as file:
            for batch in batches:
                sizes.append(
                    file.write(seal(KIND, VERSION, {"run": self.run, "first": items, "items": batch}))
                )
                items += len(batch)
        return replace(self, items=items, sizes=(*self.sizes, tuple(sizes)))

    def batches(self, path: str) -> Iterator[Batch]:
        items = 0
        for number, sizes in enumerate(self.sizes):
            name = _name(path, number)
            try:
                with places.place_of(name).open() as file, well_formed(KIND):
                    for size in sizes:
                        body = unseal(KIND, VERSION, read_exactly(file, size))[1]
                        if (body["run"], body["first"]) != (self.run, items):
                            raise InputError("this part belongs to another checkpoint")
                        items += len(body["items"])
                        yield body["items"]
            except InputError as error:
                hint = "Restore it, or delete the checkpoint to start afresh."
                raise InputError(error.problem, hint, where=shown(name)) from error
        if items != self.items:
            raise InputError("this checkpoint is damaged: its parts do not add up", where=shown(path))


PARTS = StoredForm(Parts, "run items sizes")


def remove_parts(path: str, kept: int = 0) -> None:
    remove_numbered(partial(_name, path), kept)


def remove_numbered(name_of: Callable[[int], str], kept: int = 0) -> None:
    """All but the first `kept`. The last goes first, so that a crash leaves no gap to hide others behind."""
    names = list(takewhile(places.exists, map(name_of, count(kept))))
    remove_leftovers(name_of(kept + len(names)))
    for name in reversed(names):
        places.remove(name)


def _name(path: str, number: int) -> str:
    return f"{path}.part{number + 1}"


def read_exactly(file: BinaryIO, size: int) -> bytes:
    pieces = []
    while size > 0 and (piece := file.read(min(size, 2**26))):
        pieces.append(piece)
        size -= len(piece)
    return b"".join(pieces)
