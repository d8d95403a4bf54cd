"""`select` and `Selector`, as a Python user meets them."""

import doctest
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from plain import INSTANCES, instance
from scipy import sparse

import streamcore
from streamcore import InputError, Selector, SetFunction, select

ROWS = np.random.default_rng(0).random((400, 3))


def test_every_container_gives_the_same_picks():
    frame = pd.DataFrame(ROWS, columns=["a", "b", "c"])
    forms = [frame, pa.table(frame), ROWS.tolist(), list(ROWS), iter(ROWS), np.asfortranarray(ROWS)]
    expected = select(ROWS, 5)
    for form in [*forms, sparse.coo_matrix(ROWS)]:
        assert select(form, 5, n=400, objective="exemplars").ids == expected.ids


def test_a_dict_of_columns_is_a_table():
    labels = np.arange(400) % 4
    result = select({"x": ROWS, "label": labels}, group_column="label", per_group=2)
    rows = [{"x": x, "label": label} for x, label in zip(ROWS, labels, strict=True)]
    assert result.ids == select(rows, group_column="label", per_group=2).ids
    assert select({"tags": [{1}, {2, "b"}]}, 1).ids == [1]
    with pytest.raises(InputError, match="3 to 400 values"):
        select({"x": ROWS, "label": [1, 2, 3]}, 1)
    with pytest.raises(InputError, match="a column's name, not its values"):
        select(ROWS, group_column=labels, per_group=2)


def test_the_default_objective_follows_the_data():
    forms = [ROWS, sparse.csr_array(ROWS), ["some words"], [{1, 2}], [["a", "b"]], [[0.5, 1.5]]]
    names = [select(form, 1).objective["name"] for form in forms]
    assert names == ["exemplars", "features", "coverage", "coverage", "coverage", "exemplars"]


def test_records_are_the_chosen_items_of_an_iterator():
    result = select(iter(["a b", "c d e", "a"]), 2)
    assert (result.ids, result.records) == ([1, 0], ["c d e", "a b"])


def test_the_callers_data_is_never_changed_or_held_on_to():
    rows, selector = ROWS.copy(), Selector(5)
    expected = select(iter(rows), 5, scale="standard"), select(iter(rows), 5)
    assert (rows == ROWS).all()
    assert rows.flags.writeable
    selector.update(rows)
    rows[:] = 0
    assert selector.result() == expected[1] != expected[0]


def test_the_result_is_plain_json():
    result = select([{1, 2}, {2, 3, 4}], 5)
    assert json.loads(json.dumps(result.to_dict())) == {
        "ids": [1, 0],
        "gains": [3, 1],
        "value": 4,
        "estimated": False,
        "objective": {"name": "coverage", "params": {}},
        "k": 5,
        "items": 2,
        "blocks": 1,
        "levels": 1,
        "peak_items": 2,
        "guarantee": {"factor": 0.632, "assumes": "nothing about the order of the items"},
    }


def test_picks_that_add_nothing_come_with_a_notice():
    result = select([{1}, {1}, {1}], 3)
    assert (result.ids, result.gains) == ([0, 1, 2], [1, 0, 0])
    assert "the last 2 picks add nothing" in result.notices[0]


def test_no_items_give_no_picks():
    assert (
        select([], 3).ids
        == Selector(3).result().ids
        == Selector.from_bytes(Selector(3).to_bytes()).result().ids
        == []
    )


@pytest.mark.parametrize("name", INSTANCES)
@pytest.mark.parametrize("cut", [0, 5, 150])
def test_a_selector_goes_on_from_its_bytes_as_it_would_have(name, cut):
    items, options, _ = instance(name, 300)
    selector = Selector(4, **options)
    selector.update(items[:cut])
    selector = Selector.from_bytes(selector.to_bytes())
    selector.update(items[cut:])
    assert selector.result() == select(iter(items), 4, **options)


def test_a_users_function_is_passed_again_and_never_stored():
    letters = SetFunction(lambda words: len(set("".join(words))))
    selector = Selector(1, objective=letters)
    selector.update(["aa", "abc"])
    with pytest.raises(InputError, match="pass the same one"):
        Selector.from_bytes(selector.to_bytes())
    assert Selector.from_bytes(selector.to_bytes(), letters).result().records == ["abc"]


def test_record_numbers_run_on_through_a_merge():
    first, second, empty = Selector(3), Selector(3), Selector(3)
    first.update([{1}, {2, 3}])
    second.update([{1}, {4, 5, 6}])
    first.merge(second)
    first.update([{7, 8, 9, 10}])
    empty.merge(first)
    assert first.result().ids == empty.result().ids == [4, 3, 1]
    assert (first.result().items, first.result().guarantee["factor"]) == (5, None)
    assert second.result().ids == [1, 0]


def test_selectors_with_other_parameters_refuse_to_merge_and_say_what_to_pass():
    first, second = (Selector(2, objective="logdet", params={"bandwidth": h}) for h in (1.5, 2))
    first.update(ROWS)
    second.update(ROWS)
    with pytest.raises(InputError, match=r'params={"bandwidth": 1\.5}'):
        first.merge(second)


def test_a_bad_batch_leaves_the_selector_as_it_was():
    selector = Selector(3)
    selector.update(ROWS)
    before = selector.to_bytes()
    with pytest.raises(InputError, match="item 401: a value is missing, NaN or infinite"):
        selector.update(np.array([[1, 2, 3], [1, np.nan, 3]]))
    with pytest.raises(InputError, match="vectors of 3 numbers"):
        selector.update(np.ones((2, 4)))
    with pytest.raises(InputError, match="not in the same form"):
        selector.update(pd.DataFrame(ROWS))
    assert selector.to_bytes() == before


def test_skipped_items_keep_their_numbers():
    result = select([[np.nan, 0.0], [1.0, 1.0]], 2, on_error="skip")
    assert (result.ids, result.skipped) == ([1], 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 0}, "at least 1"),
        ({"k": 2.5}, "whole number"),
        ({}, "how many items to pick"),
        ({"k": 1, "objective": "exemplar"}, "Did you mean exemplars"),
        ({"k": 1, "params": {"metrc": "cosine"}}, "Did you mean metric"),
        ({"k": 1, "shufle": True}, "Did you mean shuffle"),
        ({"k": 1, "encoding": "x"}, "encoding= applies only to files"),
        ({"k": 1, "format": "csv"}, "format= applies only to files"),
        ({"k": 1, "metric": "cosine"}, r'Pass params={"metric": \.\.\.}'),
        ({"k": 1, "multiplicity": 2}, r"multiplicity= needs .* Pass shuffle=True\."),
        ({"k": 1, "objective": len}, "SetFunction"),
        ({"k": 1, "objective": "two\nlines"}, r'"two\\nlines"'),
    ],
)
def test_bad_options_are_refused_with_the_cure(options, message):
    with pytest.raises(InputError, match=message):
        select(ROWS, **options)


def test_the_engine_imports_nothing_from_the_layers_above_it():
    code = "import sys, streamcore.engines.choose, streamcore.results.certificate; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "streamcore.engines.coreset.finish" in loaded
    assert "streamcore.connectors" not in loaded
    assert "streamcore.pipelines" not in loaded


@pytest.mark.parametrize("name", ["select", "Selector", "SetFunction", "check_objective"])
def test_the_docstrings_examples_hold(name):
    (examples, *_) = doctest.DocTestFinder(recurse=False).find(getattr(streamcore, name))
    outcome = doctest.DocTestRunner().run(examples)
    assert outcome.attempted > outcome.failed == 0


def test_a_large_result_prints_briefly():
    printed = repr(streamcore.select([{i} for i in range(2000)], 1000))
    assert (
        printed.startswith("Result(ids=[0, 1, 2, 3, 4, 5, 6, 7, 8, 9, ...], gains=[1, ")
        and len(printed) < 800
    )


@pytest.mark.parametrize("k", [0.05, ".05", np.float64(0.05)])
def test_a_fraction_for_k_is_shown_how_to_ask_for_a_share(k):
    with pytest.raises(streamcore.InputError, match='pass k="5%"'):
        streamcore.select([{1}], k)
