"""`Select.Globally` and `Select.PerKey`, against `streamcore.select` on the same items."""

import dataclasses
import datetime
import doctest
import inspect
from typing import NamedTuple

import apache_beam as beam
import numpy as np
import pytest
from apache_beam.metrics import MetricsFilter
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.direct.direct_runner import BundleBasedDirectRunner
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.testing.test_stream import TestStream as Events
from apache_beam.transforms import trigger, window
from apache_beam.transforms.display import DisplayData

import streamcore
from streamcore import InputError, Result, SetFunction
from streamcore.pipelines.beam import Select

OUTPUT = []
RANDOM = np.random.default_rng(0)
SETS = [set((2000 ** RANDOM.random(RANDOM.integers(1, 14))).astype(int).tolist()) for _ in range(1500)]
VECTORS = list(
    RANDOM.normal(size=(20, 6))[RANDOM.integers(20, size=1500)] + RANDOM.normal(size=(1500, 6)) / 5
)
ROWS = [
    {
        "words": sorted(members),
        "vector": vector,
        "cost": 1 + i % 7,
        "kind": "abc"[i % 3],
        "score": i % 11 / 10,
    }
    for i, (members, vector) in enumerate(zip(SETS[:600], VECTORS, strict=False))
]
BY_POSITION = {"item": lambda pair: pair[1], "id": lambda pair: pair[0]}


def keep(element, span=beam.DoFn.WindowParam):
    OUTPUT.append((span, element))


def outputs(build, runner=None, *options):
    """Each output with its window, and the pipeline's result. Both runners work in this process."""
    OUTPUT.clear()
    pipeline = beam.Pipeline(runner or FnApiRunner(), PipelineOptions(list(options)))
    build(pipeline) | beam.Map(keep)
    result = pipeline.run()
    result.wait_until_finish()
    return list(OUTPUT), result


def selected(elements, *runner, **options):
    (only,), _ = outputs(lambda p: p | beam.Create(elements) | Select.Globally(**options), *runner)
    return only[1]


def covered(sets):
    return len(set().union(*sets))


@pytest.mark.parametrize(
    ("items", "options"),
    [
        (SETS, {"k": "1%", "levels": 2, "multiplicity": 2, "seed": 5}),
        (SETS, {"k": 5, "initial": SETS[:100]}),
        (VECTORS, {"k": 8, "levels": 2}),
        (SETS, {"until": "80%", "block_size": 400}),
        (SETS[:200], {"k": 3, "objective": SetFunction(lambda sets: len(set().union(*sets)) ** 0.5)}),
        (
            ROWS,
            {"column": "words", "cost_column": "cost", "budget": 12, "group_column": "kind", "per_group": 3},
        ),
    ],
)
def test_with_positions_for_ids_it_gives_the_result_of_select(items, options):
    result = selected(list(enumerate(items)), **BY_POSITION, **options)
    assert result == streamcore.select(items, shuffle=True, **options)
    assert [position for position, _ in result.records] == result.ids


def test_the_picks_can_leave_as_a_collection_of_their_own():
    points = np.random.default_rng(1).normal(size=(6000, 4))

    def build(pipeline):
        keyed = pipeline | beam.Create([("a", pair) for pair in enumerate(points)] + [("b", (7, [1.5, 2.0]))])
        results, picks = keyed | Select.PerKey(k="10%", memory="8MB", **BY_POSITION).with_picks()
        return (results, picks) | beam.Flatten()

    found = [element for _, element in outputs(build)[0]]
    (result,) = (each for key, each in found if key == "a" and isinstance(each, Result))
    picks = sorted(
        (each for key, each in found if key == "a" and each is not result), key=lambda pick: pick.rank
    )
    assert [(pick.rank, pick.id, pick.gain, pick.weight) for pick in picks] == list(
        zip(range(600), result.ids, result.gains, result.weights, strict=True)
    )
    assert all(pick.record[0] == pick.id and (pick.record[1] == points[pick.id]).all() for pick in picks)
    assert not result.records and len(found) == 600 + 1 + 2
    alone = streamcore.select(points, k="10%")
    assert result.blocks > 1 and result.loss < 1.1 * alone.loss


def test_equal_elements_are_separate_items():
    # Nine in ten lie on one point, so one exemplar belongs there, though the others lie elsewhere.
    items = [[0.0, 0.0]] * 900 + [[10 + i / 100, 0.0] for i in range(100)]
    result = selected(items, k=1)
    assert (result.items, result.records) == (1000, [[0.0, 0.0]])
    assert len(set(selected([{1}] * 5, k=3).ids)) == 3


def test_an_id_that_comes_twice_is_one_item_and_ties_go_by_id():
    pairs = [("b", {1}), ("a", {1}), ("c", {2, 3}), ("c", {2, 3})]
    result = selected(pairs, k=2, **BY_POSITION)
    assert (result.ids, result.items) == (["c", "a"], 3)


class Post(NamedTuple):
    name: str
    text: str
    day: datetime.date


@dataclasses.dataclass
class Note:
    name: str
    text: str
    day: datetime.date


@pytest.mark.parametrize("kind", [Post, Note, beam.Row, dict])
def test_rows_of_any_kind_come_back_as_dicts(kind):
    day = datetime.date(2026, 1, 2)
    rows = [kind(name="x", text="one two", day=day), kind(name="y", text="one two three", day=day)]
    result = selected(rows, k=1, column="text", id_column="name")
    assert (result.ids, result.records) == (
        ["y"],
        [{"name": "y", "text": "one two three", "day": "2026-01-02"}],
    )


def test_an_element_that_cannot_be_sent_leaves_its_item_as_the_record():
    assert selected([complex(1, 2)], k=1, item=str).records == ["(1+2j)"]


def test_a_bad_item_is_named_or_counted():
    pairs = [*enumerate(VECTORS[:200]), (777, np.full(6, np.nan))]
    with pytest.raises(InputError, match=r'^item 777 \(array\(\[nan.*NaN or infinite.*on_error="skip"'):
        selected(pairs, k=3, **BY_POSITION)
    options = {"k": 3, "on_error": "skip", "multiplicity": 2, **BY_POSITION}
    ((_, result),), ran = outputs(lambda p: p | beam.Create(pairs) | Select.Globally(**options))
    totals = dict.fromkeys(("items", "blocks", "skipped", "shuffled_bytes"), 0)
    for counter in ran.metrics().query(MetricsFilter().with_namespace("streamcore"))["counters"]:
        totals[counter.key.metric.name] += counter.result
    assert (totals["items"], totals["blocks"], totals["skipped"]) == (200, result.blocks, 1)
    assert (result.items, result.skipped) == (200, 1)


def test_nothing_to_select_from_is_no_crash():
    assert (selected([], k=3).ids, selected([], k=3).items) == ([], 0)
    assert outputs(lambda p: p | beam.Create([]) | Select.PerKey(k=3))[0] == []
    keyed = [("good", [1.5, 2.0]), ("bad", [np.nan, 1.0]), ("null", None)]
    found, _ = outputs(lambda p: p | beam.Create(keyed) | Select.PerKey(k=3, on_error="skip"))
    assert {key: (len(r.ids), r.skipped) for _, (key, r) in found} == {
        "good": (1, 0),
        "bad": (0, 1),
        "null": (0, 1),
    }


def test_each_key_has_its_own_kind_of_items():
    keyed = [(("sets", 1), members) for members in SETS[:50]] + [(None, vector) for vector in VECTORS[:50]]
    found, _ = outputs(lambda p: p | beam.Create(keyed) | Select.PerKey(k=3))
    assert {key: r.objective["name"] for _, (key, r) in found} == {("sets", 1): "coverage", None: "exemplars"}


def streamed(events, windowing, transform):
    found, _ = outputs(lambda p: p | events | windowing | transform, BundleBasedDirectRunner(), "--streaming")
    return found


def test_three_windows_of_two_keys_give_six_results():
    events, members = Events(), {}
    for number, start in enumerate((0, 60, 180)):
        for half in (0, 1):
            first = 500 * number + 250 * half
            keyed = [("ab"[i % 2], (i, SETS[i])) for i in range(first, first + 250)]
            events.add_elements([window.TimestampedValue(pair, start + 30 * half) for pair in keyed])
            for key, (_, item) in keyed:
                members.setdefault((start, key), []).append(item)
        events.advance_watermark_to(start + 60)
    events.advance_watermark_to_infinity()
    found = streamed(events, beam.WindowInto(window.FixedWindows(60)), Select.PerKey(k=5, **BY_POSITION))
    assert sorted((int(span.start), key) for span, (key, _) in found) == sorted(members)
    for span, (key, result) in found:
        items = members[int(span.start), key]
        assert result.items == 250 and all(SETS[id] in items for id in result.ids)
        assert (
            result.value
            == covered(SETS[id] for id in result.ids)
            >= 0.98 * streamcore.select(items, k=5).value
        )


def test_a_window_answers_once_when_it_closes_and_late_data_is_dropped():
    events = (
        Events()
        .add_elements([window.TimestampedValue({1}, 1)])
        .add_elements([window.TimestampedValue({2, 3}, 2)])
        .add_elements([window.TimestampedValue(set(), 2)])
        .advance_watermark_to(70)
        .add_elements([window.TimestampedValue({4, 5, 6}, 3), window.TimestampedValue({7}, 71)])
        .advance_watermark_to_infinity()
    )
    eager = beam.WindowInto(
        window.FixedWindows(60),
        trigger=trigger.AfterWatermark(early=trigger.AfterCount(1), late=trigger.AfterCount(1)),
        accumulation_mode=trigger.AccumulationMode.ACCUMULATING,
        allowed_lateness=600,
    )
    found = streamed(events, beam.Filter(len) | eager, Select.Globally(k=2))  # One bundle is left empty.
    assert [(int(span.start), result.records) for span, result in found] == [(0, [{2, 3}, {1}]), (60, [{7}])]


@pytest.mark.parametrize(
    ("windows", "values"),
    [
        (window.Sessions(10), {(0, 25): 3, (100, 110): 1}),
        (window.SlidingWindows(20, 10), {(-10, 10): 2, (0, 20): 3, (10, 30): 1, (90, 110): 1, (100, 120): 1}),
    ],
)
def test_windows_may_merge_or_overlap(windows, values):
    def build(pipeline):
        stamped = (
            pipeline | beam.Create([0, 8, 15, 100]) | beam.Map(lambda t: window.TimestampedValue({t}, t))
        )
        return stamped | beam.WindowInto(windows) | Select.Globally(k=5)

    assert {(int(span.start), int(span.end)): result.value for span, result in outputs(build)[0]} == values


def test_an_unbounded_collection_needs_windows():
    pipeline = beam.Pipeline(BundleBasedDirectRunner(), PipelineOptions(["--streaming"]))
    with pytest.raises(InputError, match=r"never does\. Put beam\.WindowInto"):
        pipeline | Events().add_elements([{1}]) | Select.Globally(k=1)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"objective": "logdet"}, 'params={"bandwidth": VALUE}'),
        ({"objective": "exemplars", "scale": "standard"}, "center and spread"),
        ({"certify": True}, "streamcore beam"),
        ({"item": "text"}, "a function of an element"),
        ({"sede": 1}, "Did you mean seed?"),
    ],
)
def test_bad_options_are_refused_before_the_pipeline_runs(options, said):
    with pytest.raises(InputError) as refusal:
        Select.Globally(k=3, **options)
    assert said in str(refusal.value)


def test_scaling_is_refused_once_the_items_show_that_it_needs_first_records():
    with pytest.raises(InputError, match="cannot estimate center and spread"):
        selected(VECTORS[:10], k=3, scale="standard")


def test_it_declares_its_types_its_coder_and_its_options():
    pipeline = beam.Pipeline(FnApiRunner())
    results = pipeline | beam.Create([("a", "text")]) | Select.PerKey(k=3)
    assert results.element_type == beam.typehints.KV[str, Result]
    with pytest.raises(beam.typehints.TypeCheckError):
        pipeline | "Unkeyed" >> beam.Create([1]) | "Again" >> Select.PerKey(k=3)
    coder, result = beam.coders.registry.get_coder(Result), streamcore.select(SETS[:20], k=3)
    copy = coder.decode(coder.encode(result))
    assert coder.is_deterministic() and (copy, copy.records) == (result, result.records)
    shown = DisplayData.create_from(Select.Globally(k=3, objective="features", params={"concave": "log1p"}))
    assert {item.key: item.value for item in shown.items} == {
        "k": 3, "objective": "features", "params": "concave=log1p", "shuffle": True,
    }  # fmt: skip


@pytest.mark.parametrize("transform", [Select.Globally, Select.PerKey])
def test_the_docstrings_examples_hold(transform):
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(transform), {}, "example", None, 0)
    outcome = doctest.DocTestRunner().run(examples)
    assert outcome.attempted > outcome.failed == 0
