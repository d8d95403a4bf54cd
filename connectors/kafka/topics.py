"""The topics that we keep beside a stream's own, and reading and writing whole records there."""

import asyncio
import re
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from typing import Any

from streamcore.connectors.kafka.cluster import Cluster
from streamcore.connectors.kafka.records import PieceAssembler, Record, split
from streamcore.errors import InputError, phrase

DEFAULT_JOB = "default"
_DELIVERY_SECONDS = 40
_LONGEST = 249  # Kafka's limit


@dataclass(frozen=True)
class TopicNames:
    """A stream's topic and a job's name, and the names of our topics that follow from them."""

    topic: str
    job: str = DEFAULT_JOB

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9._-]+", self.topic) or self.topic in (".", ".."):
            raise InputError(
                phrase('{topic} may hold letters, digits, ".", "_" and "-", not "{}"', self.topic)
            )
        if not re.fullmatch(r"[A-Za-z0-9_-]+", self.job):
            raise InputError(phrase('{job} may hold letters, digits, "_" and "-", not "{}"', self.job))
        if (excess := len(self.core_sets) - _LONGEST) > 0:
            raise InputError(phrase("{topic} and {job} are {} characters too long", excess))

    @property
    def journal(self) -> str:
        return f"{self.topic}.streamcore"

    @property
    def core_sets(self) -> str:
        """It is the name of the workers' consumer group too."""
        return f"{self.journal}.{self.job}"

    @property
    def answers(self) -> str:
        return f"{self.core_sets}.answers"

    def where(self, partition: int, offset: int) -> str:
        return where(self.topic, partition, offset)

    def stale(self) -> InputError:
        return InputError(
            f'"{self.journal}" is about an earlier topic {self.topic}, which was deleted or cut short',
            phrase("Delete it and the topics {}.*, or use another {topic}.", self.journal),
        )


class RecordFollower:
    """Follows one partition of a topic of ours."""

    def __init__(self, cluster: Cluster, topic: str, partition: int, offset: int = 0) -> None:
        self._cluster = cluster
        self._topic = topic
        self._partition = partition
        self.offset = offset
        self._assembler = PieceAssembler()

    async def news(self) -> AsyncIterator[Record]:
        """The records that have been completed since the last call."""
        end = await self._cluster.end(self._topic, self._partition, self.offset)
        async for messages in self._cluster.read(self._topic, self._partition, self.offset, end):
            for offset, value in messages:
                try:
                    record = self._assembler.add(value)
                except InputError as error:
                    raise error.at(where(self._topic, self._partition, offset)) from error
                self.offset = offset + 1
                if record:
                    yield record
        self.offset = end


async def last_record(cluster: Cluster, topic: str, partition: int) -> Record | None:
    """It reads from ever further before the end, until it finds a whole record."""
    end = await cluster.end(topic, partition)
    back = 1
    last = None
    while last is None and back < 2 * end:
        async for record in RecordFollower(cluster, topic, partition, max(0, end - back)).news():
            last = record
        back *= 2
    return last


async def publish(
    cluster: Cluster, topic: str, partition: int, records: Sequence[tuple[str, bytes]], limit: int
) -> None:
    """Write records with their keys, and wait until they are safe. Readers drop any that a retry repeats."""

    async def attempt() -> None:
        sent: list[Any] = []
        for key, record in records:
            sent += [
                await cluster.send(topic, partition, key.encode(), piece) for piece in split(record, limit)
            ]
        await asyncio.wait_for(asyncio.gather(*sent), _DELIVERY_SECONDS)

    await cluster.patiently(attempt)


def where(topic: str, partition: int, offset: int) -> str:
    return f"{topic}, partition {partition}, offset {offset}"
