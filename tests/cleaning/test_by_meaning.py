"""Near-copies by cosine against brute force, and outliers."""

import numpy as np
import pytest
from dirty import drop_by_brute_force

import streamcore
from streamcore.cleaning import cosines


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def turned(rng, vectors, cosine):
    """Vectors at just this cosine from the given ones."""
    vectors = unit(vectors)
    noise = rng.normal(size=vectors.shape)
    noise = unit(noise - vectors * (noise * vectors).sum(axis=1, keepdims=True))
    return cosine * vectors + np.sqrt(1 - cosine**2) * noise


def scattered(rng):
    """Without clusters to follow, the walls of cells part many pairs."""
    vectors = rng.normal(size=(2000, 64))
    return np.vstack([vectors, turned(rng, vectors[:500], 0.905), turned(rng, vectors[500:700], 0.895)])


def crowded(rng):
    """Far from the origin, with chains everywhere."""
    return rng.normal(size=(2500, 8)) + 0.5


@pytest.fixture
def small_cells(monkeypatch):
    monkeypatch.setattr(cosines, "_ONE_CELL_ROWS", 100)
    monkeypatch.setattr(cosines, "_CELL_ROWS", 100)


@pytest.mark.parametrize("make", [scattered, crowded])
@pytest.mark.parametrize("cells", ["one", "many"])
def test_it_drops_what_brute_force_drops_and_nothing_wrongly(make, cells, request):
    if cells == "many":
        request.getfixturevalue("small_cells")
    rng = np.random.default_rng(0)
    vectors = rng.permutation(make(rng))
    vectors *= rng.uniform(0.1, 10, (len(vectors), 1))
    exact = unit(vectors) @ unit(vectors).T
    is_alike = (exact >= 0.9).tolist()
    expected = drop_by_brute_force(len(vectors), lambda one, other: is_alike[one][other])
    cleaned = streamcore.clean(vectors)
    assert len(expected) >= 500
    assert len(expected & {row["id"] for row in cleaned.dropped}) >= 0.98 * len(expected)
    kept = set(cleaned.ids)
    for id, _, match, similarity in map(dict.values, cleaned.dropped):
        assert match < id and match in kept
        assert exact[id, match] >= 0.9
        assert similarity == pytest.approx(exact[id, match], abs=1e-4)


def test_the_answer_depends_on_neither_the_memory_nor_the_threads(small_cells):
    vectors = np.random.default_rng(0).normal(size=(9000, 12))
    tight = streamcore.clean(vectors, memory="1MB", workers=1, drop_outliers="2%")
    assert tight == streamcore.clean(vectors, workers=3, drop_outliers="2%")


def test_zeros_are_empty_and_a_longer_vector_is_a_near_copy():
    vectors = np.array([[1.0, 2], [0, 0], [1, 2], [3e200, 6e200], [2, -1]])
    found = [(row["id"], row["reason"]) for row in streamcore.clean(vectors, threshold=1).dropped]
    assert found == [(1, "empty"), (2, "copy"), (3, "near-copy")]


class ByFirstLetter:
    def __init__(self):
        self.encoded = []

    def encode(self, texts):
        self.encoded += texts
        return np.eye(26)[[ord(text[:1] or "z") % 26 for text in texts]]


TEXTS = ["apples", "", "bread", "avocados", "apples", "cheese"]
ROWS = [("empty", None), ("near-copy", 0), ("copy", 0)]


def test_texts_are_compared_by_a_model_or_by_given_vectors():
    for options in ({"model": ByFirstLetter()}, {"vectors": ByFirstLetter().encode(TEXTS)}):
        assert [(row["reason"], row["match"]) for row in streamcore.clean(TEXTS, **options).dropped] == ROWS


def test_select_embeds_each_text_only_once():
    model = ByFirstLetter()
    assert sorted(streamcore.select(TEXTS, k=3, model=model, clean=True).ids) == [0, 2, 5]
    assert model.encoded.count("cheese") == 1


@pytest.mark.parametrize("cells", ["one", "many"])
def test_junk_is_found_alone_and_in_clumps_of_twenty(cells, request, monkeypatch):
    if cells == "many":
        request.getfixturevalue("small_cells")
        monkeypatch.setattr(cosines, "_CELL_ROWS", 600)
    rng = np.random.default_rng(0)
    topics = turned(rng, np.ones((15, 96)), 0.6)
    sound = turned(rng, topics.repeat(160, axis=0), 0.75)
    # A clump is tighter than any topic, so its members' nearest neighbours say nothing against them.
    clumps = turned(rng, rng.normal(size=(3, 96)).repeat(20, axis=0), 0.9)
    vectors = np.vstack([sound, clumps, rng.normal(size=(10, 96)), clumps[:1]])
    cleaned = streamcore.clean(vectors, drop_outliers="3%")
    outliers = {row["id"] for row in cleaned.dropped if row["reason"] == "outlier"}
    assert outliers >= set(range(len(sound), len(vectors)))
    assert len(outliers) == round(0.03 * (len(vectors) - 1)) + 1  # An outlier's copy goes with it.


def test_outliers_need_vectors():
    with pytest.raises(streamcore.InputError, match="For texts pass embed=True"):
        streamcore.clean(["a text"], drop_outliers="3%")


def test_a_notice_says_when_cosine_cannot_tell_the_records_apart():
    cleaned = streamcore.clean(100 + np.random.default_rng(0).normal(size=(50, 4)))
    assert "raise threshold" in cleaned.notices[0]
