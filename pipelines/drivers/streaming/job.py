"""A job on a topic, as workers and collectors share it."""

from dataclasses import dataclass, replace
from functools import cached_property

from streamcore.connectors.kafka.journal import FileOrigin, JobSettings, Journal
from streamcore.connectors.kafka.packed import PackedReader
from streamcore.connectors.kafka.plain import PlainReader
from streamcore.connectors.kafka.reading import MessageReader, Windows
from streamcore.connectors.stages.embed import with_earlier_model
from streamcore.engines.base import StreamingEngine
from streamcore.engines.choose import streaming_engine
from streamcore.options import Options
from streamcore.pipelines.job import Job
from streamcore.plan import Plan
from streamcore.results.result import Result


@dataclass(frozen=True, eq=False)
class TopicJob:
    """A job that has its plan, with the reader of its messages."""

    journal: Journal
    settings: JobSettings
    plan: Plan
    reader: MessageReader

    @staticmethod
    def of(
        journal: Journal, settings: JobSettings, skip: bool = False, workers: int | None = None
    ) -> "TopicJob":
        """Once one worker is told to skip, the whole job does."""
        assert settings.plan is not None
        on_error = "skip" if skip or journal.names.job in journal.skipping else "stop"
        plan = replace(
            settings.plan, options=replace(settings.plan.options, on_error=on_error, workers=workers)
        )
        if settings.form:
            return TopicJob(journal, settings, plan, plain_reader(journal, settings, plan.options))
        assert journal.origin is not None
        # What `produce` read is judged against the options as asked, before the data had chosen an objective.
        options = inherit_options(replace(settings.asked.options, on_error=on_error), journal.origin)
        reader = packed_reader(journal, options, settings.windows)
        return TopicJob(journal, settings, plan, reader)

    @cached_property
    def engine(self) -> StreamingEngine:
        return streaming_engine(self.plan)

    def qualify(self, result: Result, partitions: int | None = None) -> Result:
        """The result, with what its guarantee assumes where someone else has filled that many partitions."""
        partitions = len(self.settings.starts) if partitions is None else partitions
        if not self.settings.form or partitions < 2 or result.guarantee["factor"] is None:
            return result
        assumes = f"{result.guarantee['assumes']}, and go to partitions regardless of what they hold"
        return replace(result, guarantee=result.guarantee | {"assumes": assumes})


def plain_reader(journal: Journal, job: JobSettings, options: Options) -> PlainReader:
    assert job.form is not None
    # Ids that were numbers in the first messages are numbers in all, and likewise text.
    id_kind = getattr(job.plan.blank.ids, "kind", "bytes") if job.plan else None
    registry = journal.cluster.client.registry
    topic = journal.names.topic
    stages = Job.from_options(options).stages
    return PlainReader(topic, job.form, options, job.columns, job.windows, registry, id_kind, stages)


def packed_reader(journal: Journal, options: Options, windows: Windows | None = None) -> PackedReader:
    assert journal.origin is not None
    return PackedReader(
        journal.names.topic, journal.origin, options, windows, Job.from_options(options).stages
    )


def inherit_options(options: Options, origin: FileOrigin) -> Options:
    """The options, with the columns and the model of `produce` wherever they name none."""
    sent = origin.options
    options = replace(
        options,
        id_column=options.id_column or sent.id_column,
        exclude_column=options.exclude_column or sent.exclude_column,
    )
    options = with_earlier_model(options, sent)
    if options.mix or options.column:
        return options
    if sent.mix and options.objective is None:
        options = replace(options, mix=sent.mix)
    return replace(options, column=sent.column)
