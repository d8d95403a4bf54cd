"""The first pass of cleaning, on this machine."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

from streamcore.cleaning.exchange import SHARD_SPAN, decode
from streamcore.cleaning.verdicts import RecordPairs, Verdicts
from streamcore.compute.threads import one_blas_thread, ordered_map
from streamcore.connectors.files.listing import ListedFile
from streamcore.connectors.python.objects import Converter
from streamcore.connectors.source import Source
from streamcore.connectors.stages.cleaning import RecallVectors
from streamcore.connectors.storage.mailboxes import LocalExchange
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.pipelines.cleaning.passes import Findings, first_pass, recall_for, second_pass
from streamcore.pipelines.job import Job
from streamcore.results.answer import Progress

_THREAD_BYTES = 2**27
"""What one thread may need for a step."""
_LEAST_SHARD_BYTES, _MOST_SHARD_BYTES = 2**20, 2**25
_RECORD_BYTES = 256
"""A record's share of a shard is at least this, since its keys take memory however short it is."""


def open_cleaned(
    job: Job, files: Sequence[str | ListedFile], progress: Progress
) -> tuple[Job, Source, Findings | None]:
    """A job that selects, with its source. If it is to clean first, that is done here."""
    if not job.options.cleans_first:
        return job, job.open(files), None
    findings = find_in_files(job, files, progress, recall_for(job))
    job = second_pass(job, findings)
    return job, job.open(files), findings


def find_in_files(
    job: Job, files: Sequence[str | ListedFile], progress: Progress, recall: RecallVectors | None = None
) -> Findings:
    """`recall` keeps the vectors for a second pass."""
    require_rereadable_vectors(job)
    source = first_pass(job).open(files)
    if not source.rereadable:
        raise InputError(
            "this run needs to read the input again, which a pipe does not allow", "Pass a file."
        )

    def batches() -> Iterator[Batch]:
        for batch in source.batches():
            progress(f"reading {source.records:,} records", source.bytes_read, source.bytes_total)
            yield batch

    return replace(find_drops(job, source, batches(), progress, recall), source=source)


def require_rereadable_vectors(job: Job) -> None:
    if job.vectors and not job.vectors.rereadable:
        problem = phrase("cleaning reads {vectors} twice, which a pipe or an iterator does not allow")
        raise InputError(problem, "Pass a file or an array.")


def find_drops(
    job: Job,
    reader: Source | Converter,
    batches: Iterator[Batch],
    progress: Progress,
    recall: RecallVectors | None = None,
) -> Findings:
    """`batches` are those of the `reader`, which reads by `first_pass(job)`. There must be at least one."""
    from streamcore.pipelines.cleaning.inspecting import Inspector  # It brings in all the compiled code.

    memory = job.options.memory_bytes
    threads = max(1, min(job.options.threads, memory // _THREAD_BYTES))
    head = next(batches)
    inspector = Inspector.of(job, head)
    exchange = LocalExchange(memory // 8, threads, lambda done, of: progress("comparing", done, of))

    def admit(parts: list[Batch]) -> None:
        batch = Batch.concat(parts)
        parts.clear()
        for shard, mail in inspector.admit(batch):
            exchange.post(shard, mail)

    size = max(_LEAST_SHARD_BYTES, min(_MOST_SHARD_BYTES, memory // (32 * threads)))
    shards = _in_shards(chain([head], batches), size, recall)
    del head
    with one_blas_thread():
        for _ in ordered_map(admit, shards, threads):
            pass
    inspector.cleaner.run(exchange)

    def verdicts() -> Iterator[Verdicts]:
        return (Verdicts(*decode(message)[1]) for message in exchange.messages("verdicts"))

    closest = RecordPairs.joined([decode(message)[1] for message in exchange.messages("closest")])
    records = reader.records if isinstance(reader, Source) else reader.taken
    return Findings(inspector, records, reader.skipped, verdicts, closest, reader.notices, recall)


def _in_shards(batches: Iterable[Batch], size: int, recall: RecallVectors | None) -> Iterator[list[Batch]]:
    """The batches' keys and data, in groups of about so many bytes."""
    most_rows = min(SHARD_SPAN, size // _RECORD_BYTES)
    parts: list[Batch] = []
    held = 0
    rows = 0
    for batch in filter(len, batches):
        if recall:
            recall.remember(batch)
        rest = batch.bare()
        while len(rest):
            parts.append(rest[: most_rows - rows])
            rest = rest[most_rows - rows :]
            held += int(parts[-1].sizes().sum())
            rows += len(parts[-1])
            if held >= size or rows == most_rows:
                yield parts
                parts = []
                held = 0
                rows = 0
    if parts:
        yield parts


def say_nothing(*_: object) -> None:
    """The progress of a caller who is not watching."""
