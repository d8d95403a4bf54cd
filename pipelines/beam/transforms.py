"""`Select.Globally` and `Select.PerKey`."""

import copy
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self, Unpack

import apache_beam as beam
from apache_beam.transforms import trigger, window
from apache_beam.typehints import trivial_inference

from streamcore.errors import InputError
from streamcore.objectives.base import Objective
from streamcore.objectives.choice import kind_named, unresolved_parameters
from streamcore.options import EXAMPLES, Options
from streamcore.pipelines.beam import elements
from streamcore.pipelines.beam.coders import Pick
from streamcore.pipelines.beam.elements import ElementSteps, Parcel
from streamcore.pipelines.beam.flow import BeamFlow
from streamcore.pipelines.capabilities import TRANSFORM, require_options
from streamcore.pipelines.describing import STREAM_KEYWORDS, listing_options
from streamcore.pipelines.drivers.flow.operations import Addressed
from streamcore.pipelines.drivers.flow.rounds import BlockRounds
from streamcore.pipelines.drivers.flow.values import CONCLUSION
from streamcore.pipelines.job import Job, require_given
from streamcore.pipelines.keywords import SelectKeywords
from streamcore.results.result import Result

K = beam.typehints.TypeVariable("K")
T = beam.typehints.TypeVariable("T")

_FOR_FILES = ("format", "encoding", "certify")
_MOST_BATCH_BYTES = 2**25  # Dataflow's streaming engine takes no element above 80 MB.
_PARCEL_BYTES = 160  # What Python adds to an element's msgpack while it waits for its batch.


class Selected(NamedTuple):
    """What a transform gives after `with_picks`: results without their records, and each pick by itself."""

    results: Any
    picks: Any


class _Select(beam.PTransform):  # type: ignore[misc]
    """What `Select.Globally` and `Select.PerKey` share."""

    _with_picks = False

    def __init__(
        self,
        k: int | str | None = None,
        *,
        item: Callable[[Any], Any] | None = None,
        id: Callable[[Any], int | str] | None = None,
        initial: Any = None,
        **keywords: Unpack[SelectKeywords],
    ) -> None:
        """Check the options, before the pipeline runs.

        Args:
            k: How many elements to pick, or a share such as "5%".
            item: A function from an element to what it is picked by, such as its text or its vector.
                By default that is the element itself.
            id: A function from an element to its id, an integer or a string. By default the id is a hash
                of the element's content.
            initial: A list of items that you already have. The picks are those that add most to them.
            **keywords: The options that `help(Select)` lists.
        """
        super().__init__()
        options: dict[str, Any] = dict(keywords)
        require_options(options, TRANSFORM)
        for name in _FOR_FILES:
            if options.pop(name, None):
                raise InputError(f"{name} is for files. Leave it out, or use the command streamcore beam.")
        for name, function in (("item", item), ("id", id)):
            if function is not None and not callable(function):
                raise InputError(
                    f"{name} must be a function of an element. For a name, pass a column option."
                )
        for name, items in ({"initial": initial} | {name: options.get(name) for name in EXAMPLES}).items():
            if isinstance(items, beam.pvalue.PValue):
                raise InputError(f"{name} cannot be a PCollection. Pass the items themselves, as a list.")
        job = Job.for_python(k=k, initial=initial, **options | {"shuffle": True})
        chosen = job.options
        if id is not None and chosen.id_column is not None:
            raise InputError("id and id_column both name the items. Pass only one.")
        if isinstance(chosen.objective, str):
            # The rest can be told only from the items, and is refused when they are counted.
            kind = kind_named(chosen.objective)
            given = {name: value for name, value in chosen.params.items() if name in kind.parameters}
            require_given("a PCollection", unresolved_parameters([kind(given)], chosen.scale))
        self._elements = ElementSteps(job, item, id)

    def display_data(self) -> dict[str, Any]:
        return display_options(self._elements.options)

    def with_picks(self) -> Self:
        """The same transform with two outputs, for answers that are too large for one element.

        `results` holds each `Result` without its records. `picks` holds a `Pick` for each chosen element,
        with its `rank` from 0, `id`, `gain`, `weight` and `record`. `PerKey` puts the key before each.
        """
        if self._elements.options.until is not None:
            raise InputError(
                "with_picks() cannot be used with until=, which needs all the picks together. Pass k instead."
            )
        twin = copy.copy(self)
        twin._with_picks = True
        return twin

    def _select(self, parcels: Any) -> Selected:
        """From parcels to (group, Result), and to (group, Pick) if those are wanted."""
        steps = self._elements.without_references()
        size = min(steps.options.memory_bytes // 64 + 1, _MOST_BATCH_BYTES)
        flow = BeamFlow(parcels.pipeline)
        batches = (
            _fire_once(parcels)
            | "Gather" >> beam.BatchElements(size, size, element_size_fn=_size, record_metrics=False)
            | "Batch" >> beam.FlatMap(elements.batches)
        )
        censuses = (
            batches
            | "Count" >> beam.MapTuple(elements.census).with_output_types(Addressed)
            | "CountAll" >> beam.CombinePerKey(elements.joint_census)
        )
        plans = flow.flat_map("Plan", censuses, self._elements.group_plan)
        empty = flow.only("Empty", plans, lambda number: number == CONCLUSION)
        answers = (empty, *BlockRounds(steps).run(flow, batches, plans)) | "Answers" >> beam.Flatten()
        picks = None
        if self._with_picks:
            picks = answers | "Picks" >> beam.FlatMap(_picks).with_output_types(tuple[bytes, Pick])
            answers = flow.only("OnlyConclusions", answers, lambda number: number == CONCLUSION)
        results = (
            answers
            | "AnswersByGroup" >> beam.Map(_by_group)
            | "GroupAnswers" >> beam.GroupByKey()
            | "Results" >> beam.MapTuple(steps.result).with_output_types(tuple[bytes, Result])
        )
        return Selected(results, picks)


@listing_options(STREAM_KEYWORDS)
class Select:
    """Transforms that pick the best k elements of each window, and give them as a `streamcore.Result`.

    Use `Select.Globally` for a whole PCollection, and `Select.PerKey` for each key's elements. Both take
    `k`, `item`, `id` and `initial`, and the options below. They always shuffle.

    A PCollection has no order, so nothing can be estimated from its first records. If the objective needs
    such a parameter, as `logdet` needs a bandwidth, pass it in `params`.
    """

    @beam.typehints.with_input_types(T)
    class Globally(_Select):
        """One `Result` for each window that has elements, and always one for the global window.

        >>> import apache_beam as beam
        >>> from streamcore.pipelines.beam import Select
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     texts = pipeline | beam.Create(["red fox", "a quick brown fox", "fox"])
        ...     _ = texts | Select.Globally(k=2) | beam.Map(lambda result: print(result.records))
        ['a quick brown fox', 'red fox']
        """

        def default_label(self) -> str:
            return "Select.Globally"

        def expand(self, pcoll: Any) -> Any:
            _require_closing(pcoll)
            steps = self._elements.without_references()
            parcels = pcoll | "Pack" >> beam.Map(lambda element: steps.parcel(b"", element))
            results, picks = self._select(parcels)
            results |= "Unkey" >> beam.Values().with_output_types(Result)
            if isinstance(pcoll.windowing.windowfn, window.GlobalWindows):
                found = beam.pvalue.AsSingleton(results, default_value=steps.nothing())
                once = pcoll.pipeline | "Once" >> beam.Impulse()
                results = once | "OrNothing" >> beam.Map(lambda _, one: one, found).with_output_types(Result)
            if picks is None:
                return results
            return Selected(results, picks | "UnkeyPicks" >> beam.Values().with_output_types(Pick))

    @beam.typehints.with_input_types(beam.typehints.KV[K, T])
    class PerKey(_Select):
        """From (key, element) to (key, Result), for each key and window. `item` and `id` get the element.

        >>> import apache_beam as beam
        >>> from streamcore.pipelines.beam import Select
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     texts = pipeline | beam.Create([("en", "fox"), ("en", "red fox")])
        ...     _ = texts | Select.PerKey(k=1) | beam.MapTuple(lambda key, best: print(key, best.records))
        en ['red fox']
        """

        def default_label(self) -> str:
            return "Select.PerKey"

        def expand(self, pcoll: Any) -> Any:
            _require_closing(pcoll)
            steps = self._elements.without_references()
            key_type, _ = trivial_inference.key_value_types(pcoll.element_type)
            keys = beam.coders.registry.get_coder(key_type).as_deterministic_coder(self.label)
            parcels = pcoll | "Pack" >> beam.MapTuple(
                lambda key, value: steps.parcel(keys.encode(key), value)
            )
            results, picks = self._select(parcels)

            def restore_keys(grouped: Any, kind: type) -> Any:
                rekey = beam.MapTuple(lambda group, value: (keys.decode(group), value))
                return grouped | f"Rekey{kind.__name__}s" >> rekey.with_output_types(
                    beam.typehints.KV[key_type, kind]
                )

            results = restore_keys(results, Result)
            return results if picks is None else Selected(results, restore_keys(picks, Pick))


def display_options(options: Options) -> dict[str, Any]:
    """The options that were given, for a runner's view of the job."""

    def text(value: Any) -> Any:
        if isinstance(value, dict):
            return ", ".join(f"{name}={text(inner):.80}" for name, inner in value.items())
        if isinstance(value, tuple):
            return f"({', '.join(map(text, value))})"
        return value.name if isinstance(value, Objective) else str(value)

    given = options.given().items()
    return {name: value if isinstance(value, int | float) else text(value) for name, value in given}


class _SameWindows(window.NonMergingWindowFn):  # type: ignore[misc]
    """Leaves every element in the window that it has."""

    def __init__(self, coder: Any) -> None:
        self._coder = coder

    def assign(self, context: Any) -> list[Any]:
        return [context.window]

    def get_window_coder(self) -> Any:
        return self._coder


def _require_closing(pcoll: Any) -> None:
    if not pcoll.is_bounded and isinstance(pcoll.windowing.windowfn, window.GlobalWindows):
        raise InputError(
            "Select answers when a window closes, and the global window of an unbounded collection never "
            "does. Put beam.WindowInto(beam.window.FixedWindows(seconds)) before it."
        )


def _fire_once(parcels: Any) -> Any:
    """The same windows, each firing once: the blocks depend on the count, so no later pane can be added."""
    windowing = parcels.windowing
    windows = parcels.windowing.windowfn
    if windows.is_merging():
        # Sessions are merged by group, before the items go their ways to blocks. Runners stream the iterable.
        parcels = (
            parcels
            | "MergeOnce" >> beam.WindowInto(windows)
            | "ByGroup" >> beam.WithKeys(lambda parcel: parcel[0])
            | "MergeWindows" >> beam.GroupByKey()
            | "Ungroup" >> beam.FlatMapTuple(lambda _, members: members)
        )
    elif isinstance(windowing.triggerfn, trigger.DefaultTrigger) and windowing.allowed_lateness == 0:
        return parcels
    if not isinstance(windows, window.GlobalWindows):
        windows = _SameWindows(windows.get_window_coder())
    return parcels | "CloseOnce" >> beam.WindowInto(windows)


def _size(parcel: Parcel) -> int:
    return len(parcel[2]) + _PARCEL_BYTES


def _by_group(answer: Addressed) -> tuple[bytes, tuple[int, bytes]]:
    (group, number), data = answer
    return group, (number, data)


def _picks(answer: Addressed) -> Iterator[tuple[bytes, Pick]]:
    (group, number), data = answer
    if number != CONCLUSION:
        for pick in elements.picks_of(data):
            yield group, pick
