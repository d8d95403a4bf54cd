"""`streamcore.sklearn`, as users of scikit-learn and of apricot call it."""

import doctest
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from plain import greedy
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import check_is_fitted

from streamcore import InputError, select
from streamcore.sklearn import (
    FacilityLocationSelection,
    FeatureBasedSelection,
    MaxCoverageSelection,
    SubsetSelector,
)

X, Y = np.random.default_rng(0).random((200, 4)), np.arange(200)


def test_fit_gives_the_picks_of_select_in_apricots_terms():
    selector, result = SubsetSelector(5, metric="cosine").fit(X), select(X, 5, params={"metric": "cosine"})
    assert (selector.ranking.tolist(), selector.gains.tolist()) == (result.ids, result.gains)
    rows, labels, weights = selector.transform(X, Y, Y / 2)
    assert (rows == X[result.ids]).all() and labels.tolist() == (2 * weights).tolist() == result.ids
    assert (selector.transform(X) == selector.subset).all()


@pytest.mark.parametrize(
    "form", [pd.DataFrame, sparse.coo_matrix, np.ndarray.tolist, lambda x: pa.table(pd.DataFrame(x))]
)
def test_resampling_keeps_the_form_of_the_data(form):
    rows, labels = SubsetSelector(k=5, objective="features").fit_resample(form(X), pd.Series(Y, Y[::-1]))
    assert labels.tolist() == select(X, 5, objective="features").ids
    assert np.array_equal(rows.toarray() if sparse.issparse(rows) else rows, X[labels])
    assert sparse.issparse(rows) or type(rows) is type(form(X))


def test_batches_give_the_picks_of_one_stream_and_fit_starts_afresh():
    selector = SubsetSelector(5, "features").partial_fit(X[:70])
    assert selector.ranking.max() < 70
    selector = pickle.loads(pickle.dumps(selector)).partial_fit(X[70:])
    assert selector.ranking.tolist() == select(iter(X), 5, objective="features").ids
    assert selector.fit(X[:9]).result_.items == 9
    with pytest.raises(InputError, match="among 9 rows, but X has 200"):
        selector.transform(X)


@pytest.mark.parametrize(
    ("make", "value"),
    [
        (lambda **o: FeatureBasedSelection(4, "log", **o), lambda rows: np.log1p(rows.sum(axis=0)).sum()),
        (lambda **o: MaxCoverageSelection(4, 9.0, **o), lambda rows: np.minimum(rows.sum(axis=0), 9).sum()),
        (lambda **o: FacilityLocationSelection(4, "precomputed", **o), lambda rows: rows.max(axis=0).sum()),
    ],
)
def test_apricots_classes_take_apricots_arguments(make, value):
    rows = X.reshape(50, 16)
    selector = clone(make(initial_subset=[3, 7], optimizer="lazy", n_jobs=-1, block_size=50, finish="greedy"))
    assert selector.fit(rows).ranking.tolist() == greedy(lambda picks: value(rows[picks]), 50, 4, [3, 7])


def test_with_costs_n_samples_is_the_budget():
    costs = 1 + Y % 3
    assert 8 < costs[FeatureBasedSelection(10).fit(X, sample_cost=costs).ranking].sum() <= 10


def test_scikit_learn_can_clone_it_tune_it_and_run_it_in_a_pipeline():
    pipeline = make_pipeline(StandardScaler(), SubsetSelector(3, seed=1))
    tuned = clone(pipeline).set_params(subsetselector__n_samples=6, subsetselector__objective="logdet")
    assert tuned[-1].get_params()["seed"] == 1 and not hasattr(tuned[-1], "ranking")
    with pytest.raises(NotFittedError):
        check_is_fitted(tuned[-1])
    assert tuned.fit_transform(X).shape == (6, 4)
    check_is_fitted(tuned)
    with pytest.raises(ValueError, match="Did you mean n_samples"):
        SubsetSelector().set_params(n_sample=1)


def test_it_needs_no_scikit_learn():
    code = (
        "import sys, streamcore; sys.modules['sklearn'] = None; print(streamcore.sklearn.SubsetSelector(3))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "SubsetSelector(n_samples=3)\n"


def test_the_docstrings_example_holds():
    (examples,) = doctest.DocTestFinder(recurse=False).find(SubsetSelector)
    outcome = doctest.DocTestRunner().run(examples)
    assert outcome.attempted > outcome.failed == 0
