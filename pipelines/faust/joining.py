"""How a worker comes to share a job's settings: it records its own, and the earliest record wins."""

import asyncio
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from streamcore.connectors.kafka.cluster import Message, log
from streamcore.connectors.kafka.journal import SHARED, FileOrigin, JobSettings, Journal, draft
from streamcore.connectors.kafka.packed import PackedReader, inherited
from streamcore.connectors.kafka.plain import PlainReader, form_named, recognise
from streamcore.connectors.kafka.reading import ROLE_COLUMNS, MessageReader
from streamcore.connectors.skipping import Skipper
from streamcore.connectors.source import Source
from streamcore.errors import InputError, joined, mention, phrase
from streamcore.items.batch import Batch
from streamcore.options import Options
from streamcore.pipelines.preparing import options_from, read_initial, require_given
from streamcore.plan import HEAD, Plan, unresolved
from streamcore.validation import OwnModel


@dataclass(frozen=True)
class WorkerRequest:
    """What a worker was started with."""

    options: Options
    format: str | None
    """Apart from the options, since a message may be in msgpack, which no file is."""
    initial: str | None

    @staticmethod
    def of(format: str | None = None, initial: Any = None, **given: Any) -> "WorkerRequest":
        if given.get("shuffle") or str(given.get("multiplicity") or 1) != "1":
            raise InputError(
                phrase("a worker reads a topic in order, so it takes neither {shuffle} nor {multiplicity}"),
                phrase("Pass {shuffle} to `streamcore kafka produce`."),
            )
        if format == "log" and not (given.get("objective") or given.get("embed") or given.get("model")):
            given["objective"] = "events"
        options = options_from(format=None if format == "msgpack" else format, **given)
        if not all(isinstance(term.objective, str | None) for term in options.terms):
            raise InputError(
                "a job's settings hold no code, so it cannot use a SetFunction. Name an objective."
            )
        if isinstance(options.model, OwnModel):
            problem = "a job's settings hold no code, so its model cannot be a Python object"
            raise InputError(problem, "Name a repository or a folder.")
        if initial is not None and not (isinstance(initial, str | os.PathLike) and os.path.exists(initial)):
            raise InputError(f"{initial!s:.200}: there is no such file", phrase("Name one for {initial}."))
        return WorkerRequest(replace(options, format=None), format, os.fsdecode(initial) if initial else None)


async def join(journal: Journal, request: WorkerRequest) -> JobSettings | None:
    """The job, or None while the topic has no item to fix its plan by. Other settings are refused."""
    name = journal.names.job
    await journal.refresh()
    while not ((job := journal.jobs.get(name)) and job.plan):
        asked = draft(request.options)
        if job:
            _require_same(journal, job.asked.differences(asked, SHARED))
        try:
            proposal = await _proposal(journal, request)
        except InputError:
            if job:  # Settings that cannot work must not keep the job's name from better ones.
                await journal.write("withdrawal", job=name)
            raise
        if job and proposal.plan is None:
            return None
        await journal.write("job", job=name, settings=proposal.to_dict())
    await _require_fitting(journal, request, job)
    if request.options.on_error == "skip" and name not in journal.skipping:
        await journal.write("skip", job=name)
    return job


def plan_and_reader(
    journal: Journal, job: JobSettings, skip: bool = False, workers: int | None = None
) -> tuple[Plan, MessageReader]:
    """The job's plan, and its reader of messages. Once one worker is told to skip, the whole job does."""
    assert job.plan is not None
    on_error = "skip" if skip or journal.names.job in journal.skipping else "stop"
    plan = replace(job.plan, options=replace(job.plan.options, on_error=on_error, workers=workers))
    if job.form:
        return plan, PlainReader(journal.names.topic, job.form, plan.options, job.columns)
    assert journal.origin is not None
    # What `produce` read is judged against the options as asked, before the data had chosen an objective.
    options = inherited(replace(job.asked.options, on_error=on_error), journal.origin)
    return plan, PackedReader(journal.names.topic, journal.origin, options)


async def _proposal(journal: Journal, request: WorkerRequest) -> JobSettings:
    cluster, topic = journal.cluster, journal.names.topic
    starts = [await cluster.start(topic, partition) for partition in range(await cluster.partitions(topic))]
    job = JobSettings(draft(request.options), tuple(starts))
    head = {} if journal.origin else await _first_messages(journal, starts)
    # `produce` writes to the journal before its first message, so this settles whose messages they were.
    await journal.refresh()
    if journal.origin:
        options = _counted(journal, _options_for(journal.origin, request))
        reader = PackedReader(topic, journal.origin, options)
        initial, names = (
            await _initial(journal, request, job, options),
            reader.layout.details.get("names", ()),
        )
        return replace(job, plan=_plan(options, reader.head, initial, names))

    values = [
        message.value for messages in head.values() for message in messages if message.value is not None
    ]
    form = form_named(request.format) if request.format else recognise(values, request.options)
    # A bad message is reported when its turn comes, by which time the collector can report it too.
    foreign = PlainReader(topic, form, replace(request.options, on_error="skip"))
    batches = [read.batch for partition in head for read in foreign.read(partition, head[partition])[0]]
    if batches:
        job = replace(job, form=form, columns=foreign.columns)
        initial = await _initial(journal, request, job, request.options)
        return replace(job, plan=_plan(request.options, Batch.concat(batches), initial, foreign.names))
    if bad := foreign.skipper.first:
        Skipper(request.options).reject(bad)
        if len(values) >= HEAD:
            cure = phrase("The next {:,} are no better. Check {format}.", HEAD - 1)
            raise InputError(bad.problem, cure, where=bad.where)
        log.warning(phrase("{}. No message has been usable so far.", foreign.skipper.first_reason))
    return job


async def _first_messages(journal: Journal, starts: list[int]) -> dict[int, list[Message]]:
    cluster, topic, wanted = journal.cluster, journal.names.topic, HEAD
    head: dict[int, list[Message]] = {}
    for partition, start in enumerate(starts):
        async for messages in cluster.read(topic, partition, start, await cluster.end(topic, partition)):
            taken = [message for message in messages if message.value is not None][:wanted]
            head.setdefault(partition, []).extend(taken)
            if not (wanted := wanted - len(taken)):
                return head
    return head


def _plan(options: Options, head: Batch, initial: Batch | None, names: Sequence[Sequence[str]]) -> Plan:
    require_given("a topic", unresolved(options, head))
    # Whether a report is wanted is not known until the collector runs.
    return replace(Plan.of(options, head, initial, names), keeps_baseline=True)


def _options_for(origin: FileOrigin, request: WorkerRequest) -> Options:
    if request.format not in (None, origin.layout.format):
        cure = phrase("Leave {format} out, or give it to produce.")
        raise InputError(f"the topic holds {origin.layout.format}", cure)
    return inherited(request.options, origin)


def _counted(journal: Journal, options: Options) -> Options:
    """A k such as 5% needs n, which a topic tells once `produce` has closed it."""
    whole = journal.ends(journal.names.job) is not None and len(journal.sent) == len(journal.firsts)
    if options.percent is None or options.n or not whole:
        return options
    return replace(options, n=sum(journal.sent.values()) or None)


async def _require_fitting(journal: Journal, request: WorkerRequest, job: JobSettings) -> None:
    assert job.plan is not None
    options = request.options
    if job.form is None:
        assert journal.origin is not None
        options = _counted(journal, _options_for(journal.origin, request))
    elif request.format and form_named(request.format) != job.form:
        _require_same(journal, [mention("format", job.form)])
    try:
        mine = Plan.like(job.plan, options, await _initial(journal, request, job, options))
    except InputError:
        _require_same(journal, job.asked.differences(draft(request.options), SHARED))
        raise
    _require_same(journal, job.plan.differences(mine, SHARED))


def _require_same(journal: Journal, differences: list[str]) -> None:
    if differences:
        raise InputError(
            f'the job "{journal.names.job}" on {journal.names.topic} was started with other settings',
            phrase("Pass {}, or start another job with {job:NAME}.", joined(", ", differences)),
        )


async def _initial(
    journal: Journal, request: WorkerRequest, job: JobSettings, options: Options
) -> Batch | None:
    if job.form:
        return PlainReader(journal.names.topic, job.form, options, job.columns).initial(request.initial)
    assert journal.origin is not None
    sent, roles = journal.origin.options, ROLE_COLUMNS
    options = replace(options, **{role: getattr(options, role) or getattr(sent, role) for role in roles})
    return await asyncio.to_thread(read_initial, request.initial, _SentFiles(journal, options), options)


class _SentFiles(Source):
    """What `produce` sent, in the place of its files, for looking up a graph's initial nodes on a thread."""

    def __init__(self, journal: Journal, options: Options) -> None:
        assert journal.origin is not None
        self._journal, self._loop = journal, asyncio.get_running_loop()
        self._reader = PackedReader(journal.names.topic, journal.origin, options)
        self.layout, self.rereadable = self._reader.layout, True

    def batches(self, start: Sequence[int] | None = None) -> Iterator[Batch]:
        def wait(work: Any) -> Any:
            return asyncio.run_coroutine_threadsafe(asyncio.wait_for(work, None), self._loop).result()

        journal, topic = self._journal, self._journal.names.topic
        if not journal.sent:
            problem = phrase("{initial} looks its nodes up in the graph")
            raise InputError(problem, "Start the worker when produce has ended.")
        for partition, end in enumerate(wait(journal.cluster.ends(topic))):
            fetches = journal.cluster.read(topic, partition, 0, end)
            while (messages := wait(anext(fetches, None))) is not None:
                yield from (read.batch for read in self._reader.read(partition, messages)[0])
