"""The job of `streamcore beam`: from files to an answer.

Files are read twice. A survey of every split gives the record numbers and the size of the whole, which fix
the partition. The second reading then sends each item straight to its block.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.io.filesystem import CompressionTypes
from apache_beam.io.filesystems import FileSystems

from streamcore.algorithms.sample import EvaluationSample
from streamcore.connectors.source import Source
from streamcore.connectors.storage.envelope import seal, unseal
from streamcore.connectors.text.embedding import Embedder
from streamcore.engines.coreset.finish import finish
from streamcore.engines.coreset.partition import Partition
from streamcore.engines.coreset.steps import CoreSet
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.items.packing import pack, unpack
from streamcore.options import Options
from streamcore.pipelines.beam import graphs
from streamcore.pipelines.beam.reading import NumberedSplit, SplitReader, opened
from streamcore.pipelines.beam.rounds import Addressed, Grouped, GroupPlan, Rounds, TreeNode, count
from streamcore.pipelines.beam.transforms import displayed
from streamcore.pipelines.preparing import plan_for
from streamcore.plan import peek
from streamcore.results.answer import Answer
from streamcore.results.certificate import require_certifiable
from streamcore.results.picks import Picks
from streamcore.results.result import Result
from streamcore.stored import CORE_SET

_KIND, _VERSION = "streamcore Beam answer", 1


class SplitSurvey(NamedTuple):
    """What one split holds."""

    task: NumberedSplit
    records: int
    lines: int
    skipped: int
    size: int
    """The sum of its items' `Batch.sizes`."""
    notices: list[str]
    cut: int = 0
    """The texts that are longer than the model reads."""
    failed: bool = False

    @staticmethod
    def from_bytes(data: bytes) -> "SplitSurvey":
        task, *rest = unpack(data)
        return SplitSurvey(NumberedSplit(*task), *rest)


class JobOutput(NamedTuple):
    """What the job hands back to the command."""

    answer: Answer
    core_set: CoreSet
    records: int
    skipped: int
    notices: list[str]


@dataclass(frozen=True)
class FileJob:
    """The steps of `streamcore beam` that know about files. Workers get it with the job's code."""

    options: Options
    first: str
    """The first input, which settles the format and the columns."""
    size: int
    """The stored bytes of all inputs."""
    graph: bool
    destination: str
    initial: Batch | None = None
    keeps_baseline: bool = False
    certifying: bool = False
    saving: bool = False

    @contextmanager
    def reporting_errors(self) -> Iterator[None]:
        """A runner passes on only an error's text, so its facts go where the answer would have."""
        try:
            yield
        except InputError as error:
            self._write({"error": vars(error)})
            raise

    def found(self) -> JobOutput:
        """What the job wrote, once it has ended. If that is an error, it is raised."""
        with opened(self.destination) as file:
            _, body = unseal(_KIND, _VERSION, file.read())
        if "error" in body:
            raise InputError(**body["error"])
        group_plan, core_set = GroupPlan.from_bytes(body["group_plan"], self.options), body["core_set"]
        rest = body["answer"] | {
            "result": Result(**body["result"]),
            "picks": Picks.of(body["picks"]),
            "evaluation": EvaluationSample(*body["answer"]["evaluation"]),
        }
        answer = Answer(plan=group_plan.partition.plan, **rest)
        return JobOutput(answer, CORE_SET.read(core_set), **group_plan.notes)

    def split(self, input: tuple[int, str]) -> Iterator[bytes]:
        # Enough splits to share a small input among workers, and none so large that its items crowd one.
        size = max(2**16, min(self.size // 16, self.options.memory_bytes // 32))
        yield from map(pack, SplitReader(self.first, *input, self.options).tasks(size))

    def survey(self, data: bytes) -> bytes:
        """A fault is only noted, since its line is not known until the earlier splits are counted."""
        task = NumberedSplit(*unpack(data))
        try:
            return pack(self._surveyed(task))
        except InputError:
            return pack(SplitSurvey(task, 0, 0, 0, 0, [], failed=True))

    def number(self, _: bytes, surveys: Iterable[bytes]) -> Iterator[bytes]:
        """The surveys in order, each with its place in the input. The earliest fault is raised."""
        numbered: list[SplitSurvey] = []
        record = line = 0
        for survey in sorted(
            map(SplitSurvey.from_bytes, surveys), key=lambda s: (s.task.input, s.task.start)
        ):
            line *= bool(numbered) and numbered[-1].task.input == survey.task.input
            task = survey.task._replace(first_record=record, first_line=line)
            survey = self._surveyed(task) if survey.failed else survey._replace(task=task)
            numbered.append(survey)
            record, line = record + survey.records, line + survey.lines
        if record == sum(survey.skipped for survey in numbered):
            # There is nothing to select from, and reading as `select` does raises the reason.
            paths = {survey.task.input: survey.task.path for survey in numbered}
            deque(Source(list(paths.values()), self.options, opened).batches(), 0)
        yield pack(list(map(pack, numbered)))

    def read(self, data: bytes) -> Iterator[tuple[bytes, Batch]]:
        """A split's items in long runs, since each run is cut into a piece for every block."""
        survey = SplitSurvey.from_bytes(data)
        reader, size = self._reader(survey.task), 0
        run: list[Batch] = []
        for batch in reader.part(survey.task):
            run.append(batch)
            size += int(batch.sizes().sum())
            if self.graph or size > self.options.memory_bytes // 16:
                yield b"", Batch.concat(run)
                run, size = [], 0
        if run:
            yield b"", Batch.concat(run)
        if reader.records != survey.task.first_record + survey.records:
            raise InputError(f"{survey.task.path}: it changed while the job ran. Run the job again.")

    def spread(self, _: bytes, edges: Batch) -> Iterator[Addressed]:
        return graphs.spread(edges, self._shards)

    def regroup(self, edges: tuple[tuple[bytes, int], Iterable[bytes]]) -> Iterator[tuple[bytes, Batch]]:
        format = SplitReader(self.first, 0, self.first, self.options).format
        return ((b"", nodes) for nodes in graphs.regroup(format, edges[1], edges[0][1], self._shards))

    def plan(self, numbered: bytes, nodes: Iterable[bytes] = ()) -> Iterator[Grouped]:
        """`nodes` are the censuses of a graph, whose records are not its items."""
        surveys = list(map(SplitSurvey.from_bytes, unpack(numbered)))
        skipped = sum(survey.skipped for survey in surveys)
        if self.graph:
            records, size, head = graphs.joint_census(nodes)
            items = records
        else:
            records, size = sum(s.records for s in surveys), sum(s.size for s in surveys)
            items, parts = records - skipped, (self._reader(s.task).part(s.task) for s in surveys)
            head, _ = peek(chain.from_iterable(parts), self.options)
        if head is None:
            raise InputError(f"{self.first}: every record was skipped", phrase("Leave out {on_error:skip}."))
        options = replace(self.options, n=self.options.n or records)
        plan = plan_for(self._reader(surveys[0].task), options, head, self.initial, self.keeps_baseline)
        if self.certifying:
            require_certifiable(plan)
        workspace = int(plan.weigh(head[:1])[0] - head[:1].sizes()[0])
        partition = Partition.of(plan, items, size + items * workspace)
        count(skipped=skipped)
        notes = {"records": records, "skipped": skipped, "notices": self._notices(surveys)}
        yield b"", GroupPlan(partition, notes).to_bytes()

    def prepare(self, sent: Batch, plan: GroupPlan) -> tuple[Batch, int]:
        return sent.in_tie_order(), 0

    def conclude(self, node: TreeNode, plan: GroupPlan) -> None:
        """A retry writes the same bytes again, and the command reads them only after the job."""
        answer = finish(node.core_set, plan.partition.plan, node.peak)
        body = {
            "group_plan": plan.to_bytes(),
            "result": vars(answer.result),
            "picks": answer.picks.head(len(answer.picks)),
            "answer": {name: getattr(answer, name) for name in ("evaluation", "random_baseline", "pool")},
            "core_set": CORE_SET.write(node.core_set if self.saving else CoreSet()),
        }
        self._write(body)

    def _write(self, body: dict[str, Any]) -> None:
        with FileSystems.create(self.destination, compression_type=CompressionTypes.UNCOMPRESSED) as file:
            file.write(seal(_KIND, _VERSION, body))

    @property
    def _shards(self) -> int:
        return 1 + self.size // max(2**16, min(self.size // 4, self.options.memory_bytes // 64))

    def _reader(self, task: NumberedSplit) -> SplitReader:
        return SplitReader(self.first, task.input, task.path, self.options)

    def _surveyed(self, task: NumberedSplit) -> SplitSurvey:
        reader = self._reader(task)
        reader.embedder.rehearsing = True
        size = sum(int(batch.sizes().sum()) for batch in reader.part(task))
        reader.skipper.first = None  # Its line is not known yet.
        cut, reader.embedder.cut = reader.embedder.cut, 0  # One notice tells of all splits.
        records = reader.records - task.first_record
        return SplitSurvey(task, records, reader.lines, reader.skipped, size, reader.notices, cut)

    def _notices(self, surveys: list[SplitSurvey]) -> list[str]:
        notices = [notice for survey in surveys for notice in survey.notices]
        for survey in [survey for survey in surveys if survey.skipped][:1]:
            reader = self._reader(survey.task)
            any(reader.skipped for _ in reader.part(survey.task))
            reader.embedder.cut = 0
            notices += reader.notices
        embedder = Embedder(self.options)
        embedder.cut = sum(survey.cut for survey in surveys)
        return list(dict.fromkeys([*embedder.notices(), *notices]))


class SelectFromFiles(beam.PTransform):  # type: ignore[misc]
    """The whole job: count the records, read them, select, and write the answer."""

    def __init__(self, paths: Sequence[str], job: FileJob) -> None:
        super().__init__()
        self._paths, self._job = paths, job

    def display_data(self) -> dict[str, Any]:
        return {**displayed(self._job.options), "first_input": self._job.first, "inputs": len(self._paths)}

    def expand(self, begin: Any) -> Any:
        job = self._job

        def guarded(step: Callable[..., Iterable[Any]]) -> Callable[..., Iterator[Any]]:
            def run(first: Any, *more: Any) -> Iterator[Any]:
                with job.reporting_errors():
                    yield from step(first, *more)

            return run

        surveys = (
            begin
            | "Inputs" >> beam.Create(list(enumerate(self._paths)))
            | "Split" >> beam.FlatMap(guarded(job.split)).with_output_types(bytes)
            | "ShareSplits" >> beam.Reshuffle()
            | "Survey" >> beam.Map(job.survey)
        )
        numbered = (
            begin
            | "Once" >> beam.Impulse()
            | "Number" >> beam.FlatMap(guarded(job.number), beam.pvalue.AsIter(surveys))
        )
        batches = (
            numbered
            | "Numbered" >> beam.FlatMap(unpack).with_output_types(bytes)
            | "ShareNumbered" >> beam.Reshuffle()
            | "Read" >> beam.FlatMap(guarded(job.read)).with_output_types(tuple[bytes, Batch])
        )
        nodes: Any = ()
        if job.graph:
            batches = (
                batches
                | "Spread" >> beam.FlatMapTuple(job.spread).with_output_types(Addressed)
                | "GroupEdges" >> beam.GroupByKey()
                | "Regroup" >> beam.FlatMap(guarded(job.regroup)).with_output_types(tuple[bytes, Batch])
            )
            nodes = beam.pvalue.AsIter(batches | "CountNodes" >> beam.Map(graphs.census))
        group_plans = numbered | "Plan" >> beam.FlatMap(guarded(job.plan), nodes).with_output_types(Grouped)
        return batches | "Rounds" >> Rounds(job, group_plans)
