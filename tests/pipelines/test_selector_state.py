"""What a `Selector` keeps to itself, and which selections may be put together."""

import copy

import numpy as np
import pytest
from running import run

import streamcore
from streamcore import InputError, Selector
from streamcore.sklearn import SubsetSelector


class Lengths:
    def encode(self, texts):
        return [[len(text), 1] for text in texts]


class Table:
    """A model that knows only its own texts."""

    def __init__(self, vectors, name=None):
        self.vectors = vectors
        self.streamcore_name = name

    def encode(self, texts):
        return [self.vectors[text] for text in texts]


ONE, OTHER = {"a": [1, 0], "b": [0, 1]}, {"a": [0, 1], "b": [1, 0]}


def selectors(*models):
    made = [Selector(2, model=model) for model in models]
    for selector, text in zip(made, "ab", strict=True):
        selector.update([text])
    return made


def test_changing_a_result_changes_no_later_one():
    rows = np.random.default_rng(0).random((6000, 4))
    selector = Selector(200)
    selector.update(rows)
    first = selector.result()
    expected = copy.deepcopy(first)
    nearest = first.assign(rows[:50])[0]
    for values in (first.ids, first.gains, first.weights):
        values.sort()
    first.notices.append("mine")
    first.objective["params"].clear()
    second = selector.result()
    assert second == expected and np.array_equal(second.records, rows[second.ids])
    assert np.array_equal(first.assign(rows[:50])[0], nearest)


def test_changing_a_results_records_leaves_the_selectors_alone():
    selector = Selector(1, column="tags")
    selector.update([{"tags": ["a", "b"]}, {"tags": ["c"]}])
    selector.result().records[0]["tags"].clear()
    assert selector.result().records == [{"tags": ["a", "b"]}]


def test_a_refused_update_is_not_counted_and_notices_do_not_pile_up():
    selector = Selector(1, model=Lengths())
    selector.update(["", "some text", "more"])
    with pytest.raises(InputError, match="item 6: the text is missing"):
        selector.update(["", " ", "text", None])
    for _ in range(2):
        assert [notice[:16] for notice in selector.result().notices if "empty" in notice] == [
            "1 text is empty."
        ]


def test_models_that_cannot_be_told_apart_do_not_merge(tmp_path):
    first, second = selectors(Table(ONE), Table(OTHER))
    with pytest.raises(InputError, match="streamcore_name"):
        first.merge(second)
    assert first.result().records == ["a"]
    for name, selector in (("first", first), ("second", second)):
        (tmp_path / name).write_bytes(selector.to_bytes())
    assert "streamcore_name" in run("merge", tmp_path / "first", tmp_path / "second").error


def test_such_models_merge_if_they_are_one_object_or_have_one_name():
    for models in ([Table(ONE)] * 2, [Table(ONE, "v1"), Table(ONE, "v1")]):
        first, second = selectors(*models)
        first.merge(second)
        assert sorted(first.result().records) == ["a", "b"]
    first, second = selectors(Table(ONE, "v1"), Table(OTHER, "v2"))
    with pytest.raises(InputError, match="different problems"):
        first.merge(second)


def test_set_params_takes_vectors_as_the_constructor_does():
    texts, vectors = list("abcd"), np.array([[0.0], [0.1], [0.2], [5.0]])
    fitted = SubsetSelector(2).set_params(vectors=vectors).fit(texts)
    assert fitted.ranking.tolist() == streamcore.select(vectors, 2).ids
