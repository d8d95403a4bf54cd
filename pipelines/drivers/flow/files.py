"""From files to an answer, on many workers.

Files are read twice. A survey of every split gives the record numbers and the size of the whole, which fix
the partition. The second reading then sends each item straight to its block.
"""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import NamedTuple, Protocol

from streamcore.connectors.files.listing import ListedFile
from streamcore.connectors.files.places import Opener
from streamcore.connectors.files.remote import shown
from streamcore.connectors.formats.base import Layout
from streamcore.connectors.source import Source
from streamcore.connectors.stages.base import drops_by_reason
from streamcore.engines.core_sets import CoreSet
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.items.examples import NO_EXAMPLES
from streamcore.items.packing import pack, unpack
from streamcore.options import Options
from streamcore.pipelines.drivers.flow import graphs
from streamcore.pipelines.drivers.flow.operations import Address, Addressed, Collection, Flow, Lookup
from streamcore.pipelines.drivers.flow.passes.assigning import AssignSteps
from streamcore.pipelines.drivers.flow.passes.certifying import CertifySteps
from streamcore.pipelines.drivers.flow.passes.known_answer import share_answer
from streamcore.pipelines.drivers.flow.rounds import BlockRounds
from streamcore.pipelines.drivers.flow.splits import NumberedSplit, SplitReader, WholeReader
from streamcore.pipelines.drivers.flow.values import CERTIFIED, CONCLUSION, Conclusion, GroupPlan
from streamcore.pipelines.job import Job
from streamcore.planning.head import peek
from streamcore.results.answer import Answer
from streamcore.results.assignment import require_assignable
from streamcore.results.certificate import require_certifiable
from streamcore.results.result import Result

_ALL = b"", 0
"""The address of the job's one group."""


class SplitSurvey(NamedTuple):
    """What one split holds."""

    task: NumberedSplit
    records: int
    lines: int
    skipped: int
    size: int
    """The sum of its items' `Batch.sizes`."""
    notices: list[str]
    counts: dict[str, int]
    """What the stages counted."""
    failed: bool = False

    @property
    def items(self) -> int:
        return self.records - self.skipped - drops_by_reason(self.counts).total()

    @staticmethod
    def from_bytes(data: bytes) -> "SplitSurvey":
        task, *rest = unpack(data)
        return SplitSurvey(NumberedSplit.from_fields(task), *rest)


class JobOutput(NamedTuple):
    """What the job hands back to the command."""

    answer: Answer
    layout: Layout
    core_set: Callable[[], CoreSet]
    records: int
    skipped: int
    notices: list[str]


class Reading(NamedTuple):
    """What all the splits came to."""

    records: int
    skipped: int
    notices: list[str]


class ClusterJob(Protocol):
    """Any job that a runtime can run on files."""

    @property
    def options(self) -> Options: ...

    @property
    def first(self) -> ListedFile: ...

    def run(self, flow: Flow, paths: Sequence[ListedFile]) -> list[Collection]:
        """Collections that together hold what the launching machine may fetch, by its number."""


def count_nothing(**amounts: int) -> None:
    pass


@dataclass(frozen=True)
class _BlockSteps:
    """All that the steps after reading need of a `FileJob`. Beam stores a copy with each of them."""

    options: Options
    saving: bool
    count_metrics: Callable[..., None]
    for_writers = True

    def prepare(self, sent: Batch, plan: GroupPlan) -> tuple[Batch, int]:
        return sent.in_tie_order(), 0

    def count(self, **amounts: int) -> None:
        self.count_metrics(**amounts)


@dataclass(frozen=True)
class FileJob:
    """The steps that know about files. Workers get it with the job's code."""

    setup: Job
    first: ListedFile
    """The first input, which settles the format and the columns."""
    size: int
    """The stored bytes of all inputs."""
    graph: bool
    opener: Opener | None = None
    count: Callable[..., None] = count_nothing
    keeps_baseline: bool = False
    certifying: bool = False
    assigning: bool = False
    saving: bool = False
    first_records: Mapping[tuple[int, int], int] = field(default_factory=dict)
    """By a split's input and start, where its stages need the records' numbers even to count them."""

    @property
    def options(self) -> Options:
        return self.setup.options

    def with_references(self, paths: Sequence[ListedFile]) -> "FileJob":
        """The job, with what the launching machine finds in the first input and in the options' files."""
        first = self.reader(NumberedSplit(0, self.first, 0, None))
        graph = first.format.regroups
        source: Source = first
        if self.setup.references and (graph or self.options.all_columns or self.setup.vectors):
            # Nodes and records are looked up in the whole input, and columns are scaled by the whole table.
            source = WholeReader(paths, self.setup, self.opener)
        return replace(self, graph=graph, setup=self.setup.with_reference_files(source, self.opener))

    def run(self, flow: Flow, paths: Sequence[ListedFile]) -> list[Collection]:
        """Collections that together hold the `Conclusion`, the `PickShard`s and what later passes found."""
        # Only the step that makes the plan is sent the reference items. The others find them in the plan.
        reading = replace(self, setup=replace(self.setup, initial=None, examples=NO_EXAMPLES))
        numbered, batches = reading.read(flow, paths)
        has_later_pass = self.certifying or self.assigning
        sides = []
        if self.graph:
            edges = flow.group("GroupEdges", flow.flat_map("Spread", batches, reading._spread))
            batches = flow.persist(flow.flat_map("Regroup", edges, reading._regroup, gives=Batch))
            censuses = flow.group("GroupCounts", flow.flat_map("CountNodes", batches, graphs.census))
            sides = [flow.flat_map("CountAll", censuses, _together)]
        plans = flow.persist(flow.flat_map("Plan", numbered, self._plan, *sides))
        if has_later_pass and self.setup.stages.costly:
            batches = flow.persist(batches)
        answers = BlockRounds(_BlockSteps(self.options, self.saving, self.count)).run(flow, batches, plans)
        if not has_later_pass:
            return answers
        answers = list(map(flow.persist, answers))
        shared = share_answer(flow, answers)
        if self.certifying:
            answers += CertifySteps(self.options).run(flow, batches, shared)
        if self.assigning:
            answers += AssignSteps(self.options).run(flow, batches, shared)
        return answers

    def split(self, flow: Flow, paths: Sequence[ListedFile]) -> Collection:
        """A `NumberedSplit` for each part of the inputs, as yet without its numbers."""
        inputs = flow.create("Inputs", [((b"", input), pack(path)) for input, path in enumerate(paths)])
        return flow.spread("ShareSplits", flow.flat_map("Split", inputs, self._split))

    def read(self, flow: Flow, paths: Sequence[ListedFile]) -> tuple[Collection, Collection]:
        """One element with all the surveys, and the numbered batches."""
        surveys = flow.flat_map("Survey", self.split(flow, paths), self._survey)
        numbered = flow.persist(flow.flat_map("Number", flow.group("GroupSurveyed", surveys), self._number))
        splits = flow.spread("ShareNumbered", flow.flat_map("Numbered", numbered, _one_by_one))
        return numbered, flow.flat_map("Read", splits, self._read, gives=Batch)

    def output(self, fetch: Callable[[int], bytes]) -> JobOutput:
        """On the launching machine. `fetch` gives what the job left at a number, as often as it is asked."""
        found = Conclusion.from_bytes(fetch(CONCLUSION))
        plan = GroupPlan.from_bytes(found.group_plan, self.options)
        answer = found.answer(plan, fetch)
        core_set = partial(found.whole_core_set, plan, answer)
        if self.certifying:
            answer = replace(answer, result=Result(**unpack(fetch(CERTIFIED))))
        notes, layout = plan.notes, Layout.from_dict(plan.notes["layout"])
        return JobOutput(answer, layout, core_set, notes["records"], notes["skipped"], notes["notices"])

    def _split(self, address: Address, file: bytes) -> Iterator[Addressed]:
        # Enough splits to share a small input among workers, and none so large that its items crowd one.
        size = max(2**16, min(self.size // 16, self.options.memory_bytes // 32))
        for task in self.reader(NumberedSplit(address[1], ListedFile(*unpack(file)), 0, None)).tasks(size):
            yield _ALL, pack(task)

    def _survey(self, _: Address, data: bytes) -> Iterator[Addressed]:
        """A fault is only noted, since its line is not known until the earlier splits are counted."""
        task = NumberedSplit.from_fields(unpack(data))
        task = task._replace(first_record=self.first_records.get((task.input, task.start), 0))
        try:
            survey = self._count_split(task)
        except InputError:
            survey = SplitSurvey(task, 0, 0, 0, 0, [], {}, failed=True)
        yield _ALL, pack(survey)

    def _number(self, _: Address, surveys: Iterable[bytes]) -> Iterator[Addressed]:
        """The surveys in order, each with its place in the input. The earliest fault is raised."""
        found = sorted(map(SplitSurvey.from_bytes, surveys), key=lambda s: (s.task.input, s.task.start))
        paths, choice = list({survey.task.input: survey.task.file for survey in found}.values()), None
        if any(survey.failed for survey in found):
            # The fault may be a hole, which the whole table's statistics fill.
            (whole := WholeReader(paths, self.setup, self.opener)).survey()
            choice = whole.layout.choice
        numbered: list[SplitSurvey] = []
        record = line = 0
        for survey in found:
            line *= bool(numbered) and numbered[-1].task.input == survey.task.input
            task = survey.task._replace(first_record=record, first_line=line, choice=choice)
            # An earlier job may have cut its splits elsewhere, and so have told this one no number.
            is_misnumbered = bool(self.first_records) and survey.task.first_record != record
            survey = (
                self._count_split(task) if survey.failed or is_misnumbered else survey._replace(task=task)
            )
            numbered.append(survey)
            record, line = record + survey.records, line + survey.lines
        if not any(survey.items for survey in numbered):
            # There is nothing to select from, and reading as `select` does raises the reason.
            deque(WholeReader(paths, self.setup, self.opener).batches(), 0)
        yield _ALL, pack(list(map(pack, numbered)))

    def _read(self, _: Address, data: bytes) -> Iterator[tuple[Address, Batch]]:
        """A split's items in long runs, since each run is cut into a piece for every block."""
        survey = SplitSurvey.from_bytes(data)
        reader, size = self.reader(survey.task), 0
        run: list[Batch] = []
        for batch in reader.part(survey.task):
            run.append(batch)
            size += int(batch.sizes().sum())
            if self.graph or size > self.options.memory_bytes // 16:
                yield _ALL, Batch.concat(run)
                run, size = [], 0
        if run:
            yield _ALL, Batch.concat(run)
        if reader.records != survey.task.first_record + survey.records:
            raise InputError(
                "it changed while the job ran", "Run the job again.", where=shown(survey.task.file.path)
            )

    def _spread(self, _: Address, edges: Batch) -> Iterator[Addressed]:
        return graphs.spread(edges, self._shards)

    def _regroup(self, address: Address, edges: Iterable[bytes]) -> Iterator[tuple[Address, Batch]]:
        format = self.reader(NumberedSplit(0, self.first, 0, None)).format
        return ((_ALL, nodes) for nodes in graphs.regroup(format, edges, address[1], self._shards))

    def _plan(self, _: Address, numbered: bytes, *nodes: Lookup) -> Iterator[Addressed]:
        """`nodes` has the censuses of a graph, whose records are not its items."""
        surveys = list(map(SplitSurvey.from_bytes, unpack(numbered)))
        skipped = sum(survey.skipped for survey in surveys)
        if self.graph:
            records, size, head = graphs.joint_census(unpack(nodes[0](_ALL) or pack([])))
            items = records
        else:
            records, size = sum(s.records for s in surveys), sum(s.size for s in surveys)
            items = sum(survey.items for survey in surveys)
            parts = (self.reader(s.task).part(s.task) for s in surveys)
            head = peek(chain.from_iterable(parts), self.options)[0]
        if head is None:
            raise InputError(
                f"{shown(self.first.path)}: every record was skipped", phrase("Leave out {on_error:skip}.")
            )
        # A share of k counts the skipped records too, as on one machine, but not the dropped ones.
        setup = self.setup.with_options(n=self.options.n or (records if self.graph else items + skipped))
        layout = self.reader(surveys[0].task).layout
        plan = setup.plan(head, layout.names, keeps_baseline=self.keeps_baseline)
        if self.certifying:
            require_certifiable(plan)
        if self.assigning:
            require_assignable(plan)
        workspace = int(plan.memory_cost(head[:1])[0] - head[:1].sizes()[0])
        self.count(skipped=skipped)
        notices = self._notices_of(surveys)
        notes = {"records": records, "skipped": skipped, "notices": notices, "layout": layout.to_dict()}
        group_plan = GroupPlan.of(plan, items, size, size + items * workspace, notes)
        yield _ALL, group_plan.to_bytes()

    @property
    def _shards(self) -> int:
        return 1 + self.size // max(2**16, min(self.size // 4, self.options.memory_bytes // 64))

    def reader(self, task: NumberedSplit) -> SplitReader:
        return SplitReader(self.first, task, self.setup, self.opener)

    def _count_split(self, task: NumberedSplit) -> SplitSurvey:
        reader = self._counting_reader(task)
        size = sum(int(batch.sizes().sum()) for batch in reader.part(task))
        reader.skipper.first = None  # Its line is not known yet.
        records = reader.records - task.first_record
        counts = dict(reader.counts)
        return SplitSurvey(task, records, reader.lines, reader.skipped, size, reader.reading_notices, counts)

    def _counting_reader(self, task: NumberedSplit) -> SplitReader:
        setup = replace(self.setup, stages=self.setup.stages.for_counting())
        return SplitReader(self.first, task, setup, self.opener)

    def sum_up(self, numbered: bytes) -> Reading:
        """From the element with all the surveys."""
        surveys = list(map(SplitSurvey.from_bytes, unpack(numbered)))
        records = sum(survey.records for survey in surveys)
        return Reading(records, sum(survey.skipped for survey in surveys), self._notices_of(surveys))

    def _notices_of(self, surveys: list[SplitSurvey]) -> list[str]:
        counts = Counter[str]()
        notices = []
        for survey in surveys:
            counts.update(survey.counts)
            notices += survey.notices
        first_skipping = next((survey for survey in surveys if survey.skipped), None)
        if first_skipping:
            # Now that its lines are numbered, the first skipped record can be named.
            reader = self._counting_reader(first_skipping.task)
            any(reader.skipped for _ in reader.part(first_skipping.task))
            notices += reader.reading_notices
        return list(dict.fromkeys([*self.setup.stages.notices(counts), *notices]))


@dataclass(frozen=True)
class ReadingJob:
    """A `ClusterJob` that reads the files as a `FileJob` does, and then does something else with them."""

    reading: FileJob

    @property
    def options(self) -> Options:
        return self.reading.options

    @property
    def first(self) -> ListedFile:
        return self.reading.first


def _together(address: Address, parts: Iterable[bytes]) -> Iterator[Addressed]:
    yield address, pack(list(parts))


def _one_by_one(address: Address, together: bytes) -> Iterator[Addressed]:
    return ((address, part) for part in unpack(together))
