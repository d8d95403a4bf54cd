"""Replaying files into a topic."""

import asyncio
import secrets
from collections import deque
from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import closing
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from streamcore.algorithms.sample import random_for
from streamcore.connectors.kafka.cluster import Cluster
from streamcore.connectors.kafka.journal import FileOrigin, Journal
from streamcore.connectors.kafka.packed import MessagePacker, columns_read
from streamcore.connectors.kafka.topics import TopicNames
from streamcore.connectors.source import Source
from streamcore.connectors.storage.shuffle import Shuffle
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.options import Options
from streamcore.plan import Plan
from streamcore.planning.head import HEAD

DEFAULT_PARTITIONS = 4
_HEAD_BYTES = 2**23
_IN_FLIGHT = 16
_NEW_TOPIC = phrase("Name a new {topic}.")


class Producer:
    """One run of `produce`, which sends a source's items to a topic."""

    def __init__(self, source: Source, options: Options, keep_open: bool) -> None:
        """It reads the first records, so that a file that cannot be used leaves no topic behind."""
        self._source = source
        self._options = options
        self._keep_open = keep_open
        self._batches = source.batches()
        seen = []
        for batch in self._batches:
            seen.append(batch)
            if sum(map(len, seen)) >= HEAD or (keep_open and not len(batch) and any(map(len, seen))):
                break
        self._batches = chain(seen, self._batches)
        head = Batch.concat([batch[:HEAD] for batch in seen])[:HEAD]
        head = head[: max(1, int(np.searchsorted(np.cumsum(head.sizes()), _HEAD_BYTES)))]
        self._origin = FileOrigin(options, source.layout, head)
        self.items = self.first = self.partitions = 0
        """The items that the broker has, the first record number, and the topic's partitions."""

    async def run(
        self, cluster: Cluster, names: TopicNames, partitions: int | None, advance: Callable[[], None]
    ) -> None:
        journal = await self._open_topic(cluster, names, partitions)
        run = secrets.token_hex(8)
        await journal.write("run", run=run, origin=self._origin.to_dict())
        self.first = journal.firsts[run]
        try:
            self._require_alike(journal, run)
            await self._send(cluster, names.topic, advance)
        except (InputError, asyncio.CancelledError):
            await journal.write("sent", run=run, records=self._source.records)
            raise
        await journal.write("sent", run=run, records=self._source.records)
        if journal.ends(None) is not None:
            raise InputError(
                f"{names.topic} was closed during this run, so its last items may count for nothing",
                phrase("Give every producer {keep_open}, and close when all have ended."),
            )
        if not self._keep_open:
            await journal.close(None)

    async def _open_topic(self, cluster: Cluster, names: TopicNames, partitions: int | None) -> Journal:
        is_new = not await cluster.exists(names.topic)
        if is_new and await cluster.exists(names.journal) and any(await cluster.ends(names.journal)):
            raise names.stale()
        await cluster.create(names.topic, partitions or DEFAULT_PARTITIONS, {"cleanup.policy": "delete"})
        ends = await cluster.ends(names.topic)
        # Another run may have begun since the first look.
        journal = (
            await Journal(cluster, names).open()
            if not any(ends) or await cluster.exists(names.journal)
            else None
        )
        if journal is None or (any(ends) and journal.origin is None):
            raise InputError(f"{names.topic} holds someone else's messages, and is left alone", _NEW_TOPIC)
        if journal.ends(None) is not None:
            hint = phrase("Name a new {topic}, and pass {keep_open} to add to it later.")
            raise InputError(f"{names.topic} is closed", hint)
        self.partitions = len(ends)
        if partitions not in (None, self.partitions):
            problem = f"{names.topic} exists, with {self.partitions} partitions"
            raise InputError(problem, phrase("Leave out {partitions}."))
        self._require_alike(journal, None)
        return journal

    def _require_alike(self, journal: Journal, run: str | None) -> None:
        if journal.origin is None or next(iter(journal.firsts)) == run:
            return
        ours = self._origin
        theirs = journal.origin
        topic = journal.names.topic
        if not ours.head.numbered:
            raise InputError(
                f"{topic} has items already, and a graph must come whole, in one run", _NEW_TOPIC
            )
        if _form(ours) != _form(theirs):
            raise InputError(
                f"{topic} holds {theirs.layout.description}, but this is {ours.layout.description}",
                phrase("Pass the same columns and options as before, or name a new {topic}."),
            )

    async def _send(self, cluster: Cluster, topic: str, advance: Callable[[], None]) -> None:
        packer = MessagePacker(self.partitions, await cluster.message_limit(topic))
        count = 0
        waiting: deque[tuple[Awaitable[Any], int]] = deque()
        messages = self._messages(packer)

        async def await_delivery(leave: int) -> None:
            while len(waiting) > leave:
                sent, items = waiting.popleft()
                await asyncio.wait_for(sent, cluster.patience)
                self.items = items

        try:
            while (found := await asyncio.to_thread(next, messages, None)) is not None:
                if found:
                    send = partial(cluster.send, topic, count % self.partitions, None, found)
                    waiting.append((await cluster.patiently(send), packer.items))
                    count += 1
                await await_delivery(_IN_FLIGHT)
                advance()
        except InputError:
            await await_delivery(0)
            raise
        await await_delivery(0)

    def _messages(self, packer: MessagePacker) -> Iterator[bytes]:
        """With an empty one now and then while a pipe is silent, so that the caller can stop."""
        counted = 0
        for batch in chain(self._shuffle(self._batches) if self._options.shuffle else self._batches, [None]):
            packer.skipped = packer.skipped + self._source.skipped - counted
            counted = self._source.skipped
            # What a silent pipe has given should reach the workers of an open stream without delay.
            flush = batch is None or (self._keep_open and not len(batch))
            yield from packer.pack(None if batch is None or flush else batch.shifted(self.first))
            yield b""

    def _shuffle(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        """Random blocks, each in a random order, make a random order of the whole."""
        plan = Plan.of(self._options, self._origin.head)
        with closing(Shuffle(plan)) as shuffle:
            for _, block in shuffle.blocks(shuffle.take(batches)):
                yield block[random_for(block, plan).permutation(len(block))]


def _form(origin: FileOrigin) -> tuple[Any, ...]:
    """What two runs must share for their messages to be one stream."""
    columns = columns_read(origin.options, origin.options)
    layout = origin.layout
    return (layout.format, layout.description, layout.columns), origin.head.shape, columns
