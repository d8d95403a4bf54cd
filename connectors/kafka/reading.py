"""What the two readers of messages share."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from streamcore.connectors.formats.base import Layout
from streamcore.connectors.kafka.cluster import Message
from streamcore.connectors.kafka.topics import where
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array

ROLE_COLUMNS = ("cost_column", "group_column", "score_column")


class MessageItems(NamedTuple):
    """Some items of one partition, in their order."""

    batch: Batch
    offsets: Array
    """Each item's message."""


class MessageReader(Protocol):
    """Turns a partition's messages into items."""

    @property
    def layout(self) -> Layout: ...

    def read(
        self, partition: int, messages: Sequence[Message]
    ) -> tuple[list[MessageItems], list[tuple[int, int]]]:
        """The items, and the offsets at which some were skipped, with how many. No message is a tombstone."""
        ...


class BadMessage(InputError):
    """A message that cannot be used, with its place."""

    def __init__(self, topic: str, partition: int, offset: int, reason: str) -> None:
        cure = phrase("Pass {on_error:skip} to go on without it.")
        super().__init__(reason, cure, where=where(topic, partition, offset))
        self.offset = offset
