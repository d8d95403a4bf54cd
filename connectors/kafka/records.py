"""The records that go to Kafka. A change needs a new `VERSION`. See docs/internals/stored-formats.md."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from streamcore.connectors.storage.envelope import seal, unseal, well_formed
from streamcore.engines.core_sets import CORE_SET
from streamcore.errors import InputError
from streamcore.items.batch import Batch
from streamcore.items.packing import StoredForm

KIND = "streamcore Kafka record"
VERSION = 2
PIECE_BYTES = 900_000
_WRAPPING = 256

Record = dict[str, Any]


def encode(type: str, **fields: Any) -> bytes:
    return seal(KIND, VERSION, {"type": type, **fields})


def decode(value: bytes) -> Record:
    record = unseal(KIND, VERSION, value)[1]
    if not isinstance(record, dict) or "type" not in record:
        raise InputError(f"this {KIND} is damaged: it has no type.")
    return record


def split(value: bytes, limit: int) -> Iterator[bytes]:
    """A record as messages of at most `limit` bytes."""
    limit = min(limit, PIECE_BYTES)
    if len(value) <= limit:
        yield value
        return
    size = max(1, limit - _WRAPPING)
    name = hashlib.sha256(value).digest()[:16]
    for start in range(0, len(value), size):
        yield encode(
            "piece", of=name, length=len(value), start=start, size=size, bytes=value[start : start + size]
        )


class PieceAssembler:
    """Undoes `split`. Pieces may repeat, mingle with another record's, or never be completed."""

    def __init__(self) -> None:
        self._pieces: dict[tuple[bytes, int], dict[int, bytes]] = {}

    def add(self, value: bytes) -> Record | None:
        """The record that this message completes."""
        record = decode(value)
        if record["type"] != "piece":
            return record
        with well_formed(KIND):
            name = (record["of"], record["size"])
            starts = range(0, record["length"], record["size"])
            pieces = self._pieces.setdefault(name, {})
            pieces[record["start"]] = record["bytes"]
            if len(pieces) < len(starts):
                return None
            del self._pieces[name]
            return decode(b"".join(pieces[start] for start in starts))


class BlockStart(NamedTuple):
    """Where in a partition a block starts. It is all that is needed to cut that block again."""

    offset: int
    row: int = 0
    """The items of the message at `offset` that belong to earlier blocks."""
    blocks: int = 0
    items: int = 0
    """The blocks and the items before it. In a job with windows, they count from the last that closed."""
    latest_time: int | None = None
    """In a job with windows, the latest event time up to its first item, in milliseconds since 1970."""
    window_items: tuple[tuple[int, int], ...] = ()
    """Each window that is open there, with its items before the block."""

    def to_dict(self) -> dict[str, Any]:
        place = {"offset": self.offset, "row": self.row, "blocks": self.blocks, "items": self.items}
        timed = {"time": self.latest_time, "windows": list(map(list, self.window_items))}
        return place if self.latest_time is None else place | timed

    @staticmethod
    def from_dict(stored: dict[str, Any]) -> "BlockStart":
        return BlockStart(
            offset=stored["offset"],
            row=stored["row"],
            blocks=stored["blocks"],
            items=stored["items"],
            latest_time=stored.get("time"),
            window_items=tuple((window, items) for window, items in stored.get("windows", ())),
        )

    @property
    def place(self) -> tuple[int, int]:
        return self.offset, self.row


class BlockSpan(NamedTuple):
    """The stretch of a partition that a block accounts for."""

    start: BlockStart
    stop: BlockStart
    skipped: int = 0
    first_skipped: int | None = None
    """The offset of the first skip."""
    lost: int = 0
    """The messages that retention deleted before they were read."""


@dataclass(frozen=True, eq=False)
class CompressedBlock:
    """What is left of a block."""

    span: BlockSpan
    core_set: Any
    """The engine's summary of the block. The paper's engine makes a core-set."""
    glimpse: Batch
    """A few of its items, by which to tell whether the blocks look like random samples."""
    by_window: dict[int, Any] = field(default_factory=dict)
    """In a job with windows, these stand in the place of `core_set`."""
    late: int = 0

    def to_bytes(self, form: StoredForm = CORE_SET) -> bytes:
        span = _SPAN.write(self.span) | {"start": self.span.start.to_dict(), "stop": self.span.stop.to_dict()}
        fields = {"core_set": form.write(self.core_set), "glimpse": self.glimpse}
        if self.by_window or self.late:
            fields |= {
                "windows": {w: form.write(each) for w, each in self.by_window.items()},
                "late": self.late,
            }
        return encode("core-set", **span, **fields)

    @staticmethod
    def of(record: Record, form: StoredForm = CORE_SET) -> "CompressedBlock":
        with well_formed(KIND):
            span = _SPAN.read(
                record | {side: BlockStart.from_dict(record[side]) for side in ("start", "stop")}
            )
            by_window = {int(w): form.read(each) for w, each in record.get("windows", {}).items()}
            core_set = form.read(record["core_set"])
            late = int(record.get("late", 0))
            return CompressedBlock(span, core_set, record["glimpse"], by_window, late)


_SPAN = StoredForm(BlockSpan, "start stop skipped first_skipped lost")
