"""Copies and near-copies of texts, against planted ones and against brute force."""

import random

import numpy as np
import pytest
from dirty import SPOILERS, Wording, change_words, drop_by_brute_force, prose

import streamcore
from streamcore.cleaning import by_wording


@pytest.fixture
def rng():
    return random.Random(1)


def reasons(texts, **options):
    return {row["id"]: (row["reason"], row["match"]) for row in streamcore.clean(texts, **options).dropped}


def test_each_drop_has_its_reason_and_the_first_stays():
    texts = ["Where is my card?", "", "Where is my card?", " \u200b\n", "where IS my card", None, "My PIN?"]
    empty = ("empty", None)
    assert reasons(texts) == {1: empty, 2: ("copy", 0), 3: empty, 4: ("near-copy", 0), 5: empty}


@pytest.mark.parametrize(
    "texts",
    [
        ["What is 12 + 345?", "What is 123 + 45?", "What is 12 - 345?", "What is 12 * 345?"],
        ["Take 1.5 mg", "Take 15 mg", "Take 1 5 mg", "Take -15 mg"],
        ["great 👍", "great 👎", "👍", "👎", "x ≤ y", "x ≥ y", "...", "---"],
        ["How do I top up my card?", "How do I top up my account?", "How do I top up?"],
    ],
)
def test_short_texts_that_differ_in_a_word_or_a_sign_stay(texts):
    assert reasons(texts) == {}


@pytest.mark.parametrize(
    ("text", "copy"),
    [
        ("Don't e-mail me", "DON’T EMAIL ME!"),
        ("Straße ﬁve", "STRASSE five"),
        ("cafe\u0301 １２", "Café 12"),
        ("我的卡在哪里？", "我的 卡 在哪里?"),
        ("Where is my card?", "Where is my card?\r\nSent from my phone, sorry for typos"),
        (
            "It costs 3.50, and 2+3=5. " + "a b c d e f g h i j k l",
            "It costs 350 and 235 a b c d e f g h i j k l",
        ),
    ],
)
def test_other_spellings_of_one_text_are_near_copies(text, copy):
    assert reasons([text, copy]) == {1: ("near-copy", 0)}


@pytest.mark.parametrize("chinese", [False, True])
@pytest.mark.parametrize(("words", "count"), [(24, 600), (1500, 60)])
def test_planted_copies_are_found_and_distinct_texts_stay(rng, words, count, chinese):
    texts = [prose(rng, words, chinese) for _ in range(count)]
    spoilers = list(SPOILERS.values())
    copies = [spoilers[at % len(spoilers)](rng, text) for at, text in enumerate(texts)]
    found = reasons(texts + copies)
    assert len(found) >= 0.99 * count
    assert all(match == id - count for id, (_, match) in found.items())


@pytest.mark.parametrize("threshold", [0.5, 0.75, 0.9])
@pytest.mark.parametrize("effort", [1, 8])
def test_it_drops_what_brute_force_drops_and_nothing_wrongly(rng, threshold, effort, monkeypatch):
    """Families of texts that drift apart, so that many pairs lie near the threshold and form chains."""
    monkeypatch.setattr(by_wording, "_MOST_EFFORT", effort)  # A large input gets the least.
    families = []
    for family in range(120):
        members = [prose(rng, rng.randint(15, 70), chinese=family % 4 == 0)]
        for _ in range(5):
            members.append(change_words(rng, rng.choice(members), rng.uniform(0, 1 - threshold) * 0.7))
        families += [(family, text) for text in members]
    rng.shuffle(families)
    plain = [Wording(text) for _, text in families]

    def is_alike(one, other):
        return families[one][0] == families[other][0] and plain[one].similarity(plain[other]) >= threshold

    expected = drop_by_brute_force(len(plain), is_alike)
    cleaned = streamcore.clean([text for _, text in families], threshold=threshold)
    assert len(expected) > 200
    assert len(expected & {row["id"] for row in cleaned.dropped}) >= 0.99 * len(expected)
    for id, _, match, similarity in map(dict.values, cleaned.dropped):
        assert match < id and match in cleaned.ids
        assert plain[id].similarity(plain[match]) == pytest.approx(similarity, abs=1e-6)
        assert similarity >= threshold


def test_a_chain_loses_only_what_a_kept_record_stands_for(rng):
    """Each window shares 95 of 100 words with the next, 90 with the one after, and 85 with the third."""
    words = [f"w{chr(97 + at // 26)}{chr(97 + at % 26)}" for at in range(400)]
    windows = [" ".join(words[start : start + 100]) for start in range(0, 300, 5)]
    assert streamcore.clean(windows).ids == list(range(0, 60, 3))


def test_a_copy_of_a_dropped_record_names_the_kept_one(rng):
    text = prose(rng, 60)
    near = change_words(rng, text, 0.02)
    assert reasons([text, near, near]) == {1: ("near-copy", 0), 2: ("near-copy", 0)}


@pytest.mark.parametrize(
    "fill",
    [
        lambda rng, at: prose(rng, 6),
        lambda rng, at: f"What is {at % 30} plus {at // 30}?",
        lambda rng, at: f"order{at}",
        lambda rng, at: f"from a{at % 9} and all the way to b{at // 9 % 9} and then go on to c{at // 81}",
    ],
)
def test_records_that_only_share_a_template_stay(rng, fill):
    prompts = [prose(rng, 150), prose(rng, 40)]
    closing = prose(rng, 20)
    texts = [f"{prompts[at % 10 == 0]} {fill(rng, at)} {closing}" for at in range(600)]
    assert reasons(texts) == {}


def test_near_copies_are_found_within_a_template(rng):
    prompt = prose(rng, 200)
    texts = [f"{prompt}\n{prose(rng, 45)}" for _ in range(300)]
    copies = [list(SPOILERS.values())[at % len(SPOILERS)](rng, texts[at]) for at in range(60)]
    assert {id: match for id, (_, match) in reasons(texts + copies).items()} == {
        300 + at: at for at in range(60)
    }


def test_a_few_questions_on_one_passage_stay(rng):
    passage = prose(rng, 120)
    assert reasons([f"{passage}\n{prose(rng, 8)}" for _ in range(4)]) == {}


def test_a_much_copied_document_is_no_template(rng):
    text = prose(rng, 150)
    texts = [text, *(change_words(rng, text, 0.02) for _ in range(500))]
    first = Wording(text)
    assert streamcore.clean(texts).ids == [
        0,
        *(at for at in range(501) if first.similarity(Wording(texts[at])) < 0.75),
    ]


def test_long_texts_of_few_different_words_are_not_alike(rng):
    assert reasons([" ".join(rng.choices("abcdefgh", k=2000)) for _ in range(30)]) == {}


@pytest.mark.parametrize("kind", ["identical", "template", "much copied"])
def test_records_that_are_all_alike_need_few_comparisons_each(rng, kind, monkeypatch):
    text = prose(rng, 80)
    make = {
        "identical": lambda: text,
        "template": lambda: f"{text} {prose(rng, 8)}",
        "much copied": lambda: change_words(rng, text, 0.02),
    }[kind]
    compared = []
    similarities = by_wording.similarities

    def counting(texts, left, *rest):
        compared.append(len(left))
        return similarities(texts, left, *rest)

    monkeypatch.setattr(by_wording, "similarities", counting)
    streamcore.clean([make() for _ in range(3000)])
    assert sum(compared) < 2 * 3000


def test_the_answer_depends_on_neither_the_memory_nor_the_threads(rng):
    """With so little memory, there are several shards and most mail is on disk."""
    texts = [prose(rng, 30) for _ in range(4000)]
    texts += [change_words(rng, rng.choice(texts), rng.uniform(0, 0.15)) for _ in range(5000)] + texts[:50]
    texts = np.random.default_rng(0).permutation(texts).tolist()
    assert streamcore.clean(texts, memory="1MB", workers=1) == streamcore.clean(texts, workers=3)
