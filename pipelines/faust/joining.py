"""How a worker comes to share a job's settings: it records its own, and the earliest record wins."""

import asyncio
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from streamcore.connectors.kafka.cluster import log
from streamcore.connectors.kafka.journal import SHARED, FileOrigin, JobSettings, Journal, draft
from streamcore.connectors.kafka.messages import Messages
from streamcore.connectors.kafka.plain import form_named, recognise
from streamcore.connectors.skipping import Skipper
from streamcore.connectors.source import Source
from streamcore.errors import InputError, joined, mention, phrase
from streamcore.items.batch import Batch
from streamcore.options import Options
from streamcore.pipelines.drivers.streaming.job import inherit_options, packed_reader, plain_reader
from streamcore.pipelines.faust.request import WorkerRequest, window_differences
from streamcore.pipelines.job import Job, require_given
from streamcore.plan import Plan
from streamcore.planning.head import HEAD, unresolved
from streamcore.roles import VALUE_ROLES


async def join(journal: Journal, request: WorkerRequest) -> JobSettings | None:
    """The job, or None while the topic has no item to fix its plan by. Other settings are refused."""
    name = journal.names.job
    await journal.refresh()
    while not ((job := journal.jobs.get(name)) and job.plan):
        if job:
            _require_same(journal, job.asked.differences(draft(request.options), SHARED))
            _require_same(journal, window_differences(job.windows, request.windows))
        try:
            proposal = await _propose_settings(journal, request)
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


async def _propose_settings(journal: Journal, request: WorkerRequest) -> JobSettings:
    cluster = journal.cluster
    topic = journal.names.topic
    starts = [await cluster.start(topic, partition) for partition in range(await cluster.partitions(topic))]
    job = JobSettings(draft(request.options), tuple(starts), windows=request.windows)
    head = [] if journal.origin else await _first_messages(journal, starts)
    # `produce` writes to the journal before its first message, so this settles whose messages they were.
    await journal.refresh()
    if journal.origin:
        options = _with_item_count(journal, _options_for(journal.origin, request))
        reader = packed_reader(journal, options, job.windows)
        setup = await _read_files(journal, request, job, options)
        names = reader.layout.names
        return replace(job, plan=_plan(setup, reader.head, names))

    values = [value for _, messages in head for value in messages.values.to_bytes()]
    form = form_named(request.format) if request.format else recognise(values, request.options)
    # A bad message is reported when its turn comes, by which time the collector can report it too.
    foreign = plain_reader(journal, replace(job, form=form), replace(request.options, on_error="skip"))
    foreign.examine([messages for _, messages in head])
    batches = [read.batch for partition, messages in head for read in foreign.read(partition, messages)[0]]
    if batches:
        job = replace(job, form=form, columns=foreign.columns)
        setup = await _read_files(journal, request, job, request.options)
        return replace(job, plan=_plan(setup, Batch.concat(batches), foreign.names))
    if bad := foreign.skipper.first:
        Skipper(request.options).reject(bad)
        if len(values) >= HEAD:
            hint = phrase("The next {:,} are no better. Check {format}.", HEAD - 1)
            raise InputError(bad.problem, hint, where=bad.where)
        log.warning(phrase("{}. No message has been usable so far.", foreign.skipper.first_reason))
    return job


async def _first_messages(journal: Journal, starts: list[int]) -> list[tuple[int, Messages]]:
    cluster = journal.cluster
    topic = journal.names.topic
    wanted = HEAD
    head: list[tuple[int, Messages]] = []
    for partition, start in enumerate(starts):
        async for messages in cluster.read(topic, partition, start, await cluster.end(topic, partition)):
            if len(messages) >= wanted:
                return [*head, (partition, messages.between(0, int(messages.offsets[wanted - 1]) + 1))]
            head.append((partition, messages))
            wanted -= len(messages)
    return head


def _plan(setup: Job, head: Batch, names: Sequence[Sequence[str]]) -> Plan:
    require_given("a topic", unresolved(setup.options, head))
    # Whether a report is wanted is not known until the collector runs.
    return setup.plan(head, names, keeps_baseline=True)


def _options_for(origin: FileOrigin, request: WorkerRequest) -> Options:
    if request.format not in (None, origin.layout.format):
        hint = phrase("Leave {format} out, or give it to produce.")
        raise InputError(f"the topic holds {origin.layout.format}", hint)
    return inherit_options(request.options, origin)


def _with_item_count(journal: Journal, options: Options) -> Options:
    """A k such as 5% needs n, which a topic tells once `produce` has closed it."""
    whole = journal.ends(journal.names.job) is not None and len(journal.sent) == len(journal.firsts)
    if options.percent is None or options.n or not whole:
        return options
    return replace(options, n=sum(journal.sent.values()) or None)


async def _require_fitting(journal: Journal, request: WorkerRequest, job: JobSettings) -> None:
    assert job.plan is not None
    _require_same(journal, window_differences(job.windows, request.windows))
    options = request.options
    if job.form is None:
        assert journal.origin is not None
        options = _with_item_count(journal, _options_for(journal.origin, request))
    elif request.format and form_named(request.format) != job.form:
        _require_same(journal, [mention("format", job.form)])
    try:
        setup = await _read_files(journal, request, job, options)
        mine = Plan.like(job.plan, setup.options, setup.initial, setup.examples)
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


async def _read_files(journal: Journal, request: WorkerRequest, job: JobSettings, options: Options) -> Job:
    """The job's set-up, with its reference files read as the topic's items are."""
    setup = Job.from_options(options, request.references)
    if job.form:
        return setup.with_references(plain_reader(journal, job, options).initial)
    assert journal.origin is not None
    sent = {role: name for role, name in journal.origin.options.roles.items() if role in VALUE_ROLES}
    reading = options.with_roles(sent | options.roles)
    read = partial(Job.from_options(reading).read_like, _SentFiles(journal, reading))
    return await asyncio.to_thread(setup.with_references, read)


class _SentFiles(Source):
    """What `produce` sent, in the place of its files, for looking up a graph's initial nodes on a thread."""

    def __init__(self, journal: Journal, options: Options) -> None:
        self._journal = journal
        self._loop = asyncio.get_running_loop()
        self._reader = packed_reader(journal, options)
        self.layout = self._reader.layout
        self.rereadable = True

    def batches(self, start: Sequence[int] | None = None) -> Iterator[Batch]:
        def wait(work: Any) -> Any:
            return asyncio.run_coroutine_threadsafe(asyncio.wait_for(work, None), self._loop).result()

        journal = self._journal
        topic = self._journal.names.topic
        if not journal.sent:
            problem = phrase("{initial} looks its nodes up in the graph")
            raise InputError(problem, "Start the worker when produce has ended.")
        for partition, end in enumerate(wait(journal.cluster.ends(topic))):
            fetches = journal.cluster.read(topic, partition, 0, end)
            while (messages := wait(anext(fetches, None))) is not None:
                yield from (read.batch for read in self._reader.read(partition, messages)[0])
