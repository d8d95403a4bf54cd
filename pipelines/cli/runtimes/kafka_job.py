"""`streamcore kafka`: what each command does on the terminal."""

import asyncio
import json
import logging
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import click
from aiokafka import errors

from streamcore.connectors.kafka.client import ClientSettings
from streamcore.connectors.kafka.cluster import Cluster, log
from streamcore.connectors.kafka.journal import Journal
from streamcore.connectors.kafka.topics import DEFAULT_JOB, TopicNames
from streamcore.connectors.kafka.wire import is_passing
from streamcore.errors import InputError, phrase
from streamcore.options import Options
from streamcore.pipelines.cli.flags import keywords
from streamcore.pipelines.cli.output import Outcome, Output, write_out
from streamcore.pipelines.cli.terminal import Advance, announce_compiling, progress, say
from streamcore.pipelines.drivers.streaming.collecting import Collector, awaited_job, window_answers
from streamcore.pipelines.drivers.streaming.job import TopicJob
from streamcore.pipelines.faust import create_app
from streamcore.pipelines.faust.producing import Producer
from streamcore.pipelines.job import Job
from streamcore.roles import ROLES

Out = TypeVar("Out")


def run_produce(
    inputs: Sequence[str], topic: str, partitions: int | None, keep_open: bool, quiet: bool, **given: Any
) -> None:
    client, names = _client(given), TopicNames(topic)
    announce_compiling(quiet)
    # How much to pick is the workers' business, but options are valid only with an answer to it.
    limits = {role.limit: 1 for role in ROLES if role.limit and given[role.option]}
    job = Job.of(**keywords(given), k=1, **limits)
    source = job.open(inputs)
    producer = Producer(source, job.options, keep_open)

    async def produce(cluster: Cluster, advance: Advance) -> None:
        def sent_more() -> None:
            advance(f"sending {source.records:,} records", source.bytes_read, source.bytes_total)

        await producer.run(cluster, names, partitions, sent_more)

    try:
        _connected(client, produce, quiet)
    except (InputError, click.ClickException, KeyboardInterrupt) as error:
        if not producer.items:
            raise
        sent = f"At least {producer.items:,} items are in {topic} already."
        if isinstance(error, InputError):
            raise InputError(error.message, sent) from error
        raise click.ClickException(f"{str(error) or 'interrupted.'} {sent}") from error
    if not quiet:
        numbering = [f"their record numbers start at {producer.first:,}."] * bool(producer.first)
        for notice in source.notices + numbering:
            say(phrase("notice: {}", notice))
        skipped = f", skipped {source.skipped:,}" * bool(source.skipped)
        items = f"{producer.items:,} item{'s' * (producer.items != 1)}"
        say(f"sent {items} to {topic}{skipped}: {source.layout.description}")
        say(f"partitions: {producer.partitions}. The stream is {'still open' if keep_open else 'closed'}.")


def run_work(quiet: bool, **given: Any) -> None:
    async def work() -> None:
        await create_app(**keywords(given)).run()

    announce_compiling(quiet)
    _run(work(), quiet)


def run_close(topic: str, job: str | None, quiet: bool, **given: Any) -> None:
    client, names = _client(given), TopicNames(topic, job or DEFAULT_JOB)

    async def close(cluster: Cluster, _: Advance) -> None:
        journal = await Journal(cluster, names).open()
        state = "was closed already" if journal.is_closed(job) else "is closed"
        ends = ", ".join(f"{partition}:{end}" for partition, end in enumerate(await journal.close(job)))
        log.info("%s %s%s, at the offsets %s.", topic, state, f' for the job "{job}"' * bool(job), ends)

    _connected(client, close, quiet)


def run_collect(topic: str, job: str | None, so_far: bool, on_error: str | None, **given: Any) -> None:
    output = Output.take_from(given, [given["client_config"]] * bool(given["client_config"]))
    client, names = _client(given), TopicNames(topic, job or DEFAULT_JOB)
    skip = Options.of(k=1, on_error=on_error).on_error == "skip"

    async def collected(cluster: Cluster, advance: Advance) -> Collector | None:
        job = await awaited_job(await Journal(cluster, names).open(), so_far, skip)
        if job.settings.windows:
            await _print_windows(job, so_far, output)
            return None
        collector = Collector(job, so_far, partial(advance, "collecting"))
        await collector.gather()
        return collector

    collector = _connected(client, collected, output.quiet)
    if collector is None:
        return
    answer, notices = collector.answer(), collector.notices
    outcome = Outcome(
        answer, collector.layout, collector.records, collector.skipped, notices, not collector.whole
    )
    if collector.lost:  # No file should pass for the answer of the whole stream.
        output = replace(output, output=None, save=None, report=None)
    output.deliver(outcome, collector.core_set, keep_partial=True)
    if not collector.lost:
        return
    places = ", ".join(f"{count:,} of partition {partition}" for partition, count in collector.lost.items())
    raise click.ClickException(
        f"retention deleted messages that no core-set accounts for ({places}), so this answer is partial "
        "and no file was written. Keep the workers within the topic's retention."
    )


async def _print_windows(job: TopicJob, so_far: bool, output: Output) -> None:
    if output.output or output.save or output.report:
        raise InputError("-o, --save and --report take one answer, but this job has windows", "Use --json.")
    header, lost = job.reader.layout.header, 0
    async for answer in window_answers(job, so_far):
        told, lost = answer.fields, lost + answer.fields["lost"]
        lines = [json.dumps(answer.to_dict())] if output.json else told["records"]
        printed = header * (not output.json) + "".join(f"{line}\n" for line in lines).encode(errors="replace")
        if not write_out(lambda stream: stream.write(printed)):  # noqa: B023
            return
        header = b""
        if not output.quiet:
            more = [f"{told[name]:,} {name}" for name in ("late", "skipped", "lost") if told.get(name)]
            more += ["a partial answer"] * bool(told.get("partial"))
            say(
                ", ".join([f"{answer.period}: picked {len(told['ids']):,} of {told['items']:,} items", *more])
            )
    if lost:
        raise click.ClickException(
            f"retention deleted {lost:,} messages before they were read, so some answers are partial or "
            "missing. Keep the workers within the topic's retention."
        )


def _client(given: dict[str, Any]) -> ClientSettings:
    return ClientSettings.of(
        given.pop("broker"), given.pop("client_config"), given.pop("schema_registry", None)
    )


def _connected(
    client: ClientSettings, work: Callable[[Cluster, Advance], Awaitable[Out]], quiet: bool
) -> Out:
    async def run() -> Out:
        with progress(quiet) as advance:
            async with Cluster(client) as cluster:
                return await work(cluster, advance)

    return _run(run(), quiet)


def _run(work: Coroutine[Any, Any, Out], quiet: bool) -> Out:
    handler = _Terminal(quiet)
    logging.root.addHandler(handler)
    log.setLevel(logging.INFO)
    # Tasks that a lost broker left pending are lamented as Python exits, after this handler has gone.
    logging.getLogger("asyncio").addHandler(logging.NullHandler())
    try:
        return asyncio.run(work)
    except (errors.KafkaError, TimeoutError) as error:
        raise _explained(error) from error
    finally:
        logging.root.removeHandler(handler)


def _explained(error: Exception) -> Exception:
    name = type(error).__name__
    said = (str(error) if name in str(error) else f"{name} {error}").strip().rstrip(".")
    if isinstance(error, errors.TopicAuthorizationFailedError | errors.GroupAuthorizationFailedError):
        hint = "Ask for access to the topic, and to the topics and groups named TOPIC.streamcore*."
        return InputError(f"the cluster does not allow this login to do that ({said})", hint)
    if isinstance(error, errors.OffsetOutOfRangeError):
        return click.ClickException(
            f"a topic was deleted or cut short while the job ran ({said}). Start the job on a new topic."
        )
    if is_passing(error):
        return click.ClickException(f"the cluster stopped answering ({said}). Try again when it is back.")
    return click.ClickException(f"the cluster refused a request ({said}).")


class _Terminal(logging.Handler):
    """The libraries log every retry, and Faust every crash with its traceback. We name what matters."""

    def __init__(self, quiet: bool) -> None:
        super().__init__()
        self._quiet, self._last = quiet, ""

    def emit(self, record: logging.LogRecord) -> None:
        if record.name == log.name and not self._quiet and record.getMessage() != self._last:
            self._last = record.getMessage()
            say(self._last if record.args else record.msg)
