"""The answers of a job with windows, as JSON on a topic that any program can read.

docs/internals/stored-formats.md describes the format. A change needs a new `VERSION`.
"""

import asyncio
import json
from collections.abc import AsyncIterator, Iterator
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from aiokafka.errors import KafkaError

from streamcore.connectors.kafka import wire
from streamcore.connectors.kafka.cluster import FOREVER, Cluster
from streamcore.connectors.kafka.topics import TopicNames, where
from streamcore.connectors.storage.envelope import NewerFormat, well_formed
from streamcore.errors import InputError, phrase

VERSION = 1
_KIND = "window's answer"
_FOR_EACH_PICK = ("ids", "gains", "weights", "patterns", "records")
_EPOCH = datetime.fromtimestamp(0, UTC)
_MILLISECOND = timedelta(milliseconds=1)
_FINISH_SENDING_SECONDS = 5


class WindowAnswer(NamedTuple):
    """The picks of one window, whose bounds are in milliseconds since 1970."""

    start: int
    end: int
    fields: dict[str, Any]
    """The keys of a result, and `late`, `lost`, `notices` and `records`."""
    resume: dict[str, Any]
    """All that is needed to go on to the next window."""

    @property
    def period(self) -> str:
        return f"{_iso(self.start)} to {_iso(self.end)}"

    def to_dict(self) -> dict[str, Any]:
        return {"window": {"start": _iso(self.start), "end": _iso(self.end)}, **self.fields}

    def messages(self, limit: int) -> list[bytes]:
        """One message, or if that would be above `limit` bytes, several that share out the picks."""
        whole = {"version": VERSION, **self.to_dict(), "resume": self.resume}
        picks = self.fields["ids"]
        parts = 1
        values = list(_split_answer(whole, parts))
        while max(map(len, values)) > limit:
            if parts >= len(picks):
                problem = f"a pick of {self.period} does not fit in a message of {limit:,} bytes"
                raise InputError(problem, "Raise max.message.bytes on the topic of answers.")
            parts = min(len(picks), max(2 * parts, sum(map(len, values)) // limit))
            values = list(_split_answer(whole, parts))
        return values


class AnswerAssembler:
    """Joins the parts of each answer, and drops any answer that is not for a later window than the last."""

    def __init__(self) -> None:
        self._parts: list[dict[str, Any]] = []
        self._latest = -1

    def add(self, value: bytes) -> WindowAnswer | None:
        with well_formed(_KIND):
            part = json.loads(value)
            if part["version"] > VERSION:
                problem = f"this {_KIND} has format version {part['version']}, but we read up to {VERSION}"
                raise NewerFormat(problem, "Upgrade to a newer version.")
            # A worker that stopped among an answer's parts is followed by one that starts it again.
            same_window = all(earlier["window"] == part["window"] for earlier in self._parts)
            if part["part"] == len(self._parts) + 1 and same_window:
                self._parts.append(part)
            else:
                self._parts = [part] if part["part"] == 1 else []
            if len(self._parts) < part["parts"]:
                return None
            parts = self._parts
            self._parts = []
            answer = _join_parts(parts)
        if answer.start <= self._latest:
            return None
        self._latest = answer.start
        return answer


class AnswerTopic:
    """The one partition on which a job's answers stand in the order of their windows."""

    def __init__(self, cluster: Cluster, name: str) -> None:
        self._cluster = cluster
        self._name = name
        self._assembler = AnswerAssembler()
        self._offset = 0

    @staticmethod
    async def opened(cluster: Cluster, names: TopicNames) -> "AnswerTopic":
        await cluster.create(names.answers, 1, FOREVER)
        return AnswerTopic(cluster, names.answers)

    async def news(self) -> AsyncIterator[WindowAnswer]:
        """The answers that have been completed since the last call."""
        end = await self._cluster.end(self._name, 0, self._offset)
        async for messages in self._cluster.read(self._name, 0, self._offset, end):
            for offset, value in messages:
                try:
                    answer = self._assembler.add(value)
                except InputError as error:
                    raise error.at(where(self._name, 0, offset)) from error
                if answer:
                    yield answer
        self._offset = end

    async def last(self) -> WindowAnswer | None:
        """The latest answer. It reads from ever further before the end, until it finds a whole one."""
        end = await self._cluster.end(self._name, 0)
        back = 8
        last = None
        while last is None and back < 16 * end + 9:
            self._assembler = AnswerAssembler()
            self._offset = max(0, end - back)
            back *= 2
            async for answer in self.news():
                last = answer
        if last is None and await self._cluster.start(self._name, 0):
            problem = f'the answers in "{self._name}" were deleted, and with them the place to go on from'
            raise InputError(problem, phrase("Start another {job}, and let that topic keep its messages."))
        return last

    async def publish(self, answer: WindowAnswer) -> bool:
        """False if someone else has added to the topic since it was read, or if sending failed."""
        values = answer.messages(await self._cluster.message_limit(self._name))
        if await self._cluster.end(self._name, 0, self._offset) != self._offset:
            return False
        sending = asyncio.ensure_future(self._send(_iso(answer.start).encode(), values))
        try:
            return await asyncio.shield(sending)
        finally:  # If the worker is being stopped, whoever follows it should find the answer there.
            await asyncio.wait([sending], timeout=_FINISH_SENDING_SECONDS)

    async def _send(self, key: bytes, values: list[bytes]) -> bool:
        """Only the producer itself tries again, since the broker drops what that repeats."""
        try:
            await asyncio.gather(*[await self._cluster.send(self._name, 0, key, value) for value in values])
        except (KafkaError, TimeoutError) as error:
            if not wire.is_passing(error):
                raise
            return False
        self._offset += len(values)
        return True


def _split_answer(whole: dict[str, Any], parts: int) -> Iterator[bytes]:
    count = len(whole["ids"])
    for part in range(parts):
        picks = slice(count * part // parts, count * (part + 1) // parts)
        own = {name: whole[name][picks] for name in _FOR_EACH_PICK if name in whole}
        yield json.dumps(whole | own | {"part": part + 1, "parts": parts}).encode()


def _join_parts(parts: list[dict[str, Any]]) -> WindowAnswer:
    fields = {name: value for name, value in parts[-1].items() if name not in ("version", "part", "parts")}
    for name in _FOR_EACH_PICK:
        if name in fields:
            fields[name] = [each for part in parts for each in part[name]]
    window = fields.pop("window")
    resume = fields.pop("resume")
    return WindowAnswer(_milliseconds(window["start"]), _milliseconds(window["end"]), fields, resume)


def _milliseconds(iso: str) -> int:
    return (datetime.fromisoformat(iso) - _EPOCH) // _MILLISECOND


def _iso(time: int) -> str:
    moment = _EPOCH + time * _MILLISECOND
    return moment.isoformat(timespec="milliseconds" if time % 1000 else "seconds").replace("+00:00", "Z")
