"""What is known of a stream: who wrote it, where it ends, and its jobs' settings.

It is one partition that everyone reads in the same order, so all agree on which record was the earliest.
"""

import asyncio
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from streamcore.connectors.formats.base import Layout
from streamcore.connectors.kafka.cluster import FOREVER, Cluster
from streamcore.connectors.kafka.reading import Windows
from streamcore.connectors.kafka.records import KIND, BlockStart, Record, encode
from streamcore.connectors.kafka.topics import RecordFollower, TopicNames, publish
from streamcore.connectors.storage.envelope import well_formed
from streamcore.errors import InputError
from streamcore.items.batch import Batch
from streamcore.items.packing import StoredForm
from streamcore.options import Options
from streamcore.plan import Plan
from streamcore.stored import options_from_dict, options_to_dict, plan_from_dict, plan_to_dict

SHARED = tuple(option.name for option in fields(Options) if option.name not in ("workers", "on_error"))
"""The options that all of a job's workers must agree on."""

_GAP_BETWEEN_RUNS = 10**12
_WINDOWS = StoredForm(Windows, "length grace field")


@dataclass(frozen=True, eq=False)
class FileOrigin:
    """How `produce` read the files that it sent."""

    options: Options
    layout: Layout
    head: Batch
    """The first items."""

    def to_dict(self) -> dict[str, Any]:
        return {"options": options_to_dict(self.options), "layout": self.layout.to_dict(), "head": self.head}

    @staticmethod
    def from_dict(stored: dict[str, Any]) -> "FileOrigin":
        return FileOrigin(
            options_from_dict(stored["options"]), Layout.from_dict(stored["layout"]), stored["head"]
        )


@dataclass(frozen=True, eq=False)
class JobSettings:
    """What all the workers of one job, and its collector, must agree on."""

    asked: Plan
    """The options as the first worker was given them. See `draft`."""
    starts: tuple[int, ...]
    """Each partition's first offset when the job began."""
    plan: Plan | None = None
    """None until the topic has an item."""
    form: str | None = None
    """How a message holds an item, in a topic of someone else's."""
    columns: dict[str, Any] | None = None
    """What is read of such items: their choice of columns."""
    windows: Windows | None = None

    def first_mark(self, partition: int) -> BlockStart:
        return BlockStart(self.starts[partition] if partition < len(self.starts) else 0)

    def to_dict(self) -> dict[str, Any]:
        stored = {
            "asked": plan_to_dict(self.asked),
            "plan": self.plan and plan_to_dict(self.plan),
            "starts": self.starts,
            "form": self.form,
            "columns": self.columns,
        }
        if self.windows:
            stored["windows"] = _WINDOWS.write(self.windows)
        return stored

    @staticmethod
    def from_dict(stored: dict[str, Any]) -> "JobSettings":
        return JobSettings(
            asked=plan_from_dict(stored["asked"]),
            starts=stored["starts"],
            plan=stored["plan"] and plan_from_dict(stored["plan"]),
            form=stored["form"],
            columns=stored["columns"],
            windows=_WINDOWS.read(stored.get("windows")),
        )


def draft(options: Options) -> Plan:
    """Options that have met no item yet, in a form that can be stored and compared."""
    return Plan(options, Batch(np.empty(0, np.int64), ()), 1)


class JournalState:
    """What the journal's records add up to."""

    def __init__(self) -> None:
        self.origin: FileOrigin | None = None
        """None in a topic that `produce` did not write."""
        self.firsts: dict[str, int] = {}
        """For each run of `produce`, its first record number."""
        self.sent: dict[str, int] = {}
        """For each run that has ended, the record numbers that it used."""
        self.jobs: dict[str, JobSettings] = {}
        self.skipping: set[str] = set()
        self.faults: dict[str, dict[tuple[int, int], str]] = {}
        """For each job, the partitions and offsets of the messages that stopped a worker, with the errors."""
        self.answered: dict[str, list[int]] = {}
        """For each job with windows, the close up to which all its answers are published."""
        self._closes: dict[str | None, list[int]] = {}

    @property
    def records(self) -> int:
        """The first record number after those of the runs that have ended."""
        return max((self.firsts[run] + count for run, count in self.sent.items()), default=0)

    def ends(self, job: str | None) -> list[int] | None:
        """Where the stream was closed for this job, or else for all. None while it is open."""
        return self._closes.get(job, self._closes.get(None))

    def is_closed(self, job: str | None) -> bool:
        """Whether there is a close for just this job, or with None, one for all."""
        return job in self._closes

    def add(self, record: Record) -> None:
        with well_formed(KIND):
            match record["type"]:
                case "run":
                    self._start_run(record)
                case "sent":
                    self.sent[record["run"]] = record["records"]
                case "close":
                    self._closes.setdefault(record["job"], record["ends"])
                case "job":
                    self._propose(record["job"], JobSettings.from_dict(record["settings"]))
                case "withdrawal" if record["job"] in self.jobs and self.jobs[record["job"]].plan is None:
                    del self.jobs[record["job"]]
                case "fault":
                    place = record["partition"], record["offset"]
                    self.faults.setdefault(record["job"], {})[place] = record["error"]
                case "answered":
                    self.answered[record["job"]] = record["ends"]
                case "skip":
                    self.skipping.add(record["job"])

    def _start_run(self, record: Record) -> None:
        self.origin = self.origin or FileOrigin.from_dict(record["origin"])
        all_ended = len(self.sent) == len(self.firsts)
        # Nobody knows how far an unfinished run will count, so this one keeps well clear of it.
        first = self.records if all_ended else len(self.firsts) * _GAP_BETWEEN_RUNS
        self.firsts.setdefault(record["run"], first)

    def _propose(self, name: str, job: JobSettings) -> None:
        """The earliest settings stand. Later ones that ask for the same may add the plan that they lack."""
        earlier = self.jobs.setdefault(name, job)
        if (
            earlier.plan is None
            and earlier.windows == job.windows
            and not earlier.asked.differences(job.asked, SHARED)
        ):
            self.jobs[name] = replace(job, starts=earlier.starts)


class Journal(JournalState):
    """A stream's journal on its topic, which can be read on and added to."""

    def __init__(self, cluster: Cluster, names: TopicNames) -> None:
        super().__init__()
        self.cluster = cluster
        self.names = names
        self._tail = RecordFollower(cluster, names.journal, 0)
        self._reading = asyncio.Lock()

    async def open(self) -> "Journal":
        """Read it to its end. Its stream's topic must exist."""
        await self.cluster.require(self.names.topic)
        journal = self.names.journal
        await self.cluster.create(journal, 1, FOREVER)
        if await self.cluster.start(journal, 0) > 0:
            raise InputError(
                f'the first records of "{journal}" have been deleted, and its jobs cannot go on without them',
                f"Delete it and the topics {journal}.*, and start again. It must have retention.ms=-1.",
            )
        await self.cluster.require_no_retention(journal)
        await self.refresh()
        return self

    async def refresh(self) -> None:
        async with self._reading:
            async for record in self._tail.news():
                self.add(record)

    async def write(self, type: str, **fields: Any) -> None:
        """Add a record, and read on, at least up to it."""
        topic = self.names.journal
        limit = await self.cluster.message_limit(topic)
        await publish(self.cluster, topic, 0, [(type, encode(type, **fields))], limit)
        await self.refresh()

    async def close(self, job: str | None) -> list[int]:
        """End the stream at the present offsets, for one job or for all. An earlier close stands."""
        if not self.is_closed(job):
            await self.write("close", job=job, ends=await self.cluster.ends(self.names.topic))
        return self._closes[job]
