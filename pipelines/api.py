"""The Python interface: `select`, `Selector` and `check_objective`."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any, Unpack

import numpy as np

from streamcore.algorithms.checks import CounterExample, counter_example
from streamcore.connectors.encoders.python import require_known_version
from streamcore.connectors.formats.annotating import annotations
from streamcore.connectors.python.containers import is_held, paths_in
from streamcore.connectors.python.objects import Converter, copy_containers, records_of
from streamcore.connectors.python.subsets import add_columns, take_rows
from streamcore.connectors.storage.envelope import well_formed
from streamcore.connectors.storage.states import KIND, State
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.objectives.base import Objective
from streamcore.options import Options
from streamcore.pipelines.capabilities import SELECTOR, require_options
from streamcore.pipelines.describing import KEYWORDS, STREAM_KEYWORDS, listing_options
from streamcore.pipelines.drivers.local.assigning import Choices, able_to_assign
from streamcore.pipelines.drivers.local.cleaned import without_drops
from streamcore.pipelines.drivers.local.driver import LocalDriver
from streamcore.pipelines.drivers.local.files import select_files
from streamcore.pipelines.drivers.local.passes.calls import Call, report_path
from streamcore.pipelines.drivers.local.passes.preparing import Preparation
from streamcore.pipelines.drivers.local.replay import on_disk
from streamcore.pipelines.job import Job
from streamcore.pipelines.keywords import SelectKeywords
from streamcore.plan import Plan
from streamcore.planning.head import HEAD, needs_head, peek
from streamcore.results.answer import Answer
from streamcore.results.assignment import is_assignable
from streamcore.results.certificate import certify as certified
from streamcore.results.result import Result
from streamcore.stored import examples_from_dict, options_from_dict, options_to_dict


@listing_options(KEYWORDS, in_signature=True)
def select(
    data: Any,
    k: int | str | None = None,
    *,
    initial: Any = None,
    vectors: Any = None,
    certify: bool = False,
    annotate: bool = False,
    report: Any = None,
    **options: Unpack[SelectKeywords],
) -> Result:
    """Pick the best k items of the data, in one pass.

    >>> import streamcore
    >>> result = streamcore.select([{1, 2}, {1, 2, 3}, {3, 4}, {5}], k=2)
    >>> result.ids, result.gains, result.value
    ([1, 2], [3, 1], 4)
    >>> rows = [{"name": "a", "text": "red fox"}, {"name": "b", "text": "a quick brown fox"}]
    >>> streamcore.select(rows, k=1, column="text", id_column="name").ids
    ['b']

    If the data is in random order, or you pass `shuffle=True`, the expected value is at least
    `result.guarantee["factor"]` of the best possible.

    Args:
        data: The items, which are never changed. Any of these will do:
            a 2-D array, tensor or scipy sparse matrix, with an item in each row;
            a table, such as a pandas or polars frame, an Arrow table or a dict of columns;
            an iterable of strings, sets, vectors or dicts;
            the path or URL of a file or folder, or a list of `Path` objects.
        k: How many items to pick, or a share such as "5%". You may leave it out if you pass `until`,
            `budget` or `per_group`.
        initial: Items that you already have, in the same form as the data, or a path or a list of `Path`
            objects. The picks are those that add most to them.
        vectors: One vector for each item, as an array or a path. The items are then picked by these.
        certify: Read the data a second time, to measure the picks on every item. Where the objective
            allows it, `result.loss_bound` or `result.upper_bound` then says what no k items can beat.
        annotate: Add each pick's rank, gain and weight to `result.subset`, as columns. It needs a table.
        report: The path of a page to write, which shows what was picked. It needs the extra `report`.
        **options: The keywords listed below. None means the default. If `data` is a path, then `initial`,
            `vectors`, `like` and `unlike` must be paths too. All but `vectors` also take a list of paths.

    Returns:
        A `Result`. Its `ids` are the picks' positions, best first, and its `records` are the items.
        Its `subset` is those items as the kind of object that `data` is.

    Raises:
        InputError: An option or an item cannot be used. The message says what to do.
    """
    paths = paths_in(data)
    examples = (options.get(name) for name in ("like", "unlike", "against"))
    call = Call(certify, report_path(report, [*paths, initial, vectors, *examples]))
    if paths:
        job = Job.for_files(paths, k=k, initial=initial, vectors=vectors, **options)
        result = select_files(paths, job, call)
    else:
        result = _select_python(data, Job.for_python(k=k, initial=initial, vectors=vectors, **options), call)
    return result.with_subset(add_columns(result.subset, annotations(result))) if annotate else result


def _select_python(data: Any, job: Job, call: Call) -> Result:
    if job.options.cleans_first:
        data = list(data) if isinstance(data, Iterator) else data
        job = without_drops(job, data)
    if call.certify and not _can_read_again(data, job):
        raise InputError(
            phrase("{certify} reads the data twice, which an iterator does not allow"),
            "Pass a list or an array.",
        )
    return _select_items(data, job.with_count_of(data), call)


def _can_read_again(data: Any, job: Job) -> bool:
    return not isinstance(data, Iterator) and (job.vectors is None or job.vectors.rereadable)


def _select_items(data: Any, job: Job, call: Call) -> Result:
    converter = job.converter_for(data)
    head, batches = peek(converter.convert(data, 0), job.options)
    if head is None:
        return _empty_result(job.options, converter.skipped, converter.notices)
    del head

    def read_again() -> Iterator[Batch]:
        return job.converter(converter.state()).convert_again(data, converter.taken)

    again = read_again if _can_read_again(data, job) else None
    preparation = Preparation(job.with_reference_items(converter, data), batches, again)
    # The items without a label are copies, which the caller does not hold.
    in_memory = is_held(data) and job.options.label_column is None
    answer, with_means = call.select(preparation, converter.names, converter.state(), in_memory)
    if call.certify:
        answer = replace(answer, result=certified(answer, preparation.batches()))
    result = _result(answer, job, converter.skipped, converter.notices, with_means(converter.state()))
    call.write_report(answer, result, None)
    return _with_subset(result, data, np.concatenate([batch.keys for batch in answer.picks]))


def _with_subset(result: Result, data: Any, rows: Array) -> Result:
    """The picks of a plain matrix are in the result already, and would otherwise be held twice."""
    first = result.records[0] if result.records else None
    is_matrix = type(data) in (np.ndarray, np.memmap) and data.ndim == 2
    if (
        is_matrix
        and isinstance(first, np.ndarray)
        and first.dtype == data.dtype
        and len(first) == data.shape[1]
    ):
        return result
    subset = take_rows(data, rows)
    return result if subset is None else result.with_subset(subset)


@listing_options(STREAM_KEYWORDS, in_signature=True)
class Selector:
    """A selection that is kept up to date as batches arrive, in bounded memory.

    >>> import streamcore
    >>> selector = streamcore.Selector(k=1)
    >>> selector.update(["a rose is a rose"])
    >>> selector.update(["the rain in Spain", "rain, rain"])
    >>> selector.result().records
    ['the rain in Spain']

    A selector sees each batch once. It cannot shuffle, so feed it in random order, and it cannot fill a
    table's missing numbers. Use it from one thread at a time.

    Args:
        k: How many items to pick. A share such as "5%" needs `n` too.
        initial: Items that you already have. The picks are those that add most to them.
        **options: The keywords listed below. None means the default.
    """

    def __init__(
        self, k: int | str | None = None, *, initial: Any = None, **options: Unpack[SelectKeywords]
    ) -> None:
        require_options(options, SELECTOR)
        if "vectors" in options:
            raise InputError("a Selector does not take vectors=", "Pass the vectors themselves to update.")
        job = Job.for_python(k=k, initial=initial, **options)
        self._job = job.with_reference_items(job.converter())
        self._choices: Choices = {}
        self._counts = Counter[str]()
        self._records = 0
        self._skipped = 0
        self._head: list[Batch] = []  # The first items, until there are enough of them to fix the plan.
        self._stream: LocalDriver | None = None

    def update(self, batch: Any) -> None:
        """Take more items. If this raises, the selector is as it was before.

        Args:
            batch: A collection of items, never a single one: an array, a table or an iterable, as for
                `select`. Ids count on from the earlier batches.
        """
        converter = self._job.converter(self._choices)
        stream = self._stream and self._stream.copy()
        head = list(self._head)
        for items in converter.convert(batch, self._records):
            # The caller may fill the same array again, while its rows are still in the open block.
            items = items[np.arange(len(items))]
            if stream:
                stream.update(items)
            elif len(items):
                head.append(items)
                if sum(map(len, head)) >= HEAD or not needs_head(self._job.options, items):
                    stream, head = self._start(head, converter), []
        if stream:
            stream.wait()
        # Nothing has changed so far, and nothing can fail from here on.
        self._stream = stream
        self._head = head
        self._choices = converter.state()
        self._counts += converter.counts
        self._records += converter.taken
        self._skipped += converter.skipped

    def result(self) -> Result:
        """The best items so far. You may ask at any time, and it changes no later answer."""
        stream = self._so_far()
        notices = list(self._job.stages.notices(self._counts))
        if stream is None:
            return _empty_result(self._job.options, self._skipped, notices)
        result = _result(stream.answer(), self._job, self._skipped, notices, self._choices)
        if not any(isinstance(term.objective, Objective) for term in self._job.options.terms):
            # The selector still holds these records. A SetFunction's items are the caller's own objects.
            result.records[:] = copy_containers(result.records)
        return result

    def merge(self, other: "Selector") -> None:
        """Take in what another selector has kept, so that the result is for the items of both.

        Args:
            other: A selector with the same k and objective. Its ids are numbered on after this one's.
        """
        if other is self or not isinstance(other, Selector):
            raise InputError("merge takes another Selector.")
        theirs = other._so_far()
        if theirs:
            ours = self._so_far() or LocalDriver(self._plan_like(theirs.plan))
            ours.plan.require_mergeable(theirs.plan)
            self._require_same_model(other)
            ours.absorb(theirs.core_set().shifted(self._records))
            if not self._records:
                self._choices = other._choices
            self._stream, self._head = ours, []
        self._records += other._records
        self._skipped += other._skipped
        self._counts += other._counts

    def to_bytes(self) -> bytes:
        """The whole state as bytes, for `from_bytes` or `streamcore merge`. It is not a pickle."""
        rest: dict[str, Any] = {"converter": self._choices}
        if self._stream is None:
            options = options_to_dict(self._job.options, self._job.examples)
            rest |= {"options": options, "head": self._head, "initial": self._job.initial}
        plan, stream = (self._stream.plan, self._stream.snapshot()) if self._stream else (None, None)
        return State(plan, stream, self._records, self._skipped, resume={"selector": rest}).to_bytes()

    @classmethod
    def from_bytes(cls, data: bytes, objective: Objective | None = None, model: Any = None) -> "Selector":
        """A selector that goes on as the saved one would.

        Args:
            data: What `to_bytes` gave.
            objective: The same `SetFunction`, if the selector had one. Code is never saved.
            model: The same model, if it was a Python object and not a name.
        """
        selector = cls._of(State.from_bytes(bytes(data), objective).for_python(), objective)
        if model is not None:
            selector._job = selector._job.with_model(model)
        return selector

    @classmethod
    def _of(cls, state: State, objective: Objective | None) -> "Selector":
        selector = cls.__new__(cls)
        with well_formed(KIND):
            rest = state.resume.get("selector", {})
            if state.plan:
                job = Job.from_options(state.plan.options)
            else:
                job = Job.from_options(options_from_dict(rest["options"], objective))
                job = replace(job, initial=rest.get("initial"), examples=examples_from_dict(rest["options"]))
            selector._job = job
            selector._choices = job.converter(rest.get("converter")).state()
            selector._counts = Counter()
            selector._head = rest.get("head", [])
            selector._stream = LocalDriver.from_state(state) if state.plan else None
            selector._so_far()  # It raises if the first items do not fit the options.
        selector._records, selector._skipped = state.records, state.skipped
        return selector

    def _start(self, head: list[Batch], converter: Converter) -> LocalDriver:
        first = Batch.concat([batch[:HEAD] for batch in head])
        job = self._job.with_example_items(converter)  # Only now are the input's columns known.
        stream = LocalDriver(job.plan(first, converter.names), on_disk)
        for batch in head:
            stream.update(batch)
        return stream

    def _so_far(self) -> LocalDriver | None:
        return self._start(self._head, self._job.converter(self._choices)) if self._head else self._stream

    def _require_same_model(self, other: "Selector") -> None:
        """The plans agree on the model's identity, which for some Python objects proves nothing."""
        ours, theirs = self._job.own_encoder, other._job.own_encoder
        if not (ours and theirs and ours.model is theirs.model):
            require_known_version(self._job.options.model)

    def _plan_like(self, theirs: Plan) -> Plan:
        """This selector has no items, so what follows the data follows the other's."""
        options = replace(
            self._job.options, objective=self._job.options.objective or theirs.options.objective
        )
        if options.objective == theirs.options.objective and options.mix == theirs.options.mix:
            options = replace(options, params={**theirs.options.params, **options.params})
        return Plan.like(theirs, options, self._job.initial, self._job.examples)


def check_objective(
    objective: Any, items: Any, *, params: dict[str, Any] | None = None, like: Any = None, seed: int = 0
) -> CounterExample | None:
    """A counter-example to submodularity among the items, or to monotonicity if that is claimed, or None.

    Up to ten items are checked on every subset. More are checked on random subsets, so None is no proof.

    >>> import streamcore
    >>> streamcore.check_objective(streamcore.SetFunction(lambda s: len(s) ** 2), ["a", "b"]).violates
    'submodularity'

    Args:
        objective: A `SetFunction`, or the name of an objective.
        items: The items to try it on, in any form that `Selector.update` takes.
        params: The objective's parameters, as for `select`.
        like: Examples, for an objective that needs them.
        seed: The seed of the random subsets.
    """
    job = Job.of(k=1, objective=objective, params=params, like=like, seed=seed)
    job = job.with_reference_items(job.converter())
    batches = list(job.converter().convert(items, 0))
    if not batches:
        return None
    batch = Batch.concat(batches)
    found = counter_example(batch, job.plan(batch))
    if found is None:
        return None
    smaller, larger, (item,) = (
        records_of(batch[np.array(rows, np.int64)]) for rows in (found.smaller, found.larger, [found.item])
    )
    return found._replace(item=item, smaller=smaller, larger=larger)


def with_plan(state: State) -> State:
    """The state with a plan, if it is a `Selector`'s that has items but no plan yet."""
    stream = None if state.plan else Selector._of(state, None)._so_far()
    return replace(state, plan=stream.plan, stream=stream.snapshot()) if stream else state


def _result(answer: Answer, job: Job, skipped: int, notices: list[str], choices: Choices) -> Result:
    """The engine may keep its answer and give it again, so the result shares no list with it."""
    plan = answer.plan
    records: list[Any] = []
    vectors = []
    for batch in answer.picks:
        records += records_of(batch)
        if is_assignable(plan):
            vectors.append(batch.bare())
    values = {each.name: copy_containers(getattr(answer.result, each.name)) for each in fields(Result)}
    values["records"] = records
    values["skipped"] = _skipped(plan.options, skipped)
    values["notices"] = [*notices, *answer.result.notices]
    return able_to_assign(Result(**values), vectors, plan, job, choices)


def _empty_result(options: Options, skipped: int, notices: list[str]) -> Result:
    return replace(Result.of_nothing(options), skipped=_skipped(options, skipped), notices=notices)


def _skipped(options: Options, skipped: int) -> int | None:
    return skipped if options.on_error == "skip" else None
