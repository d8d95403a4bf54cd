"""Records that are like a reference, or that contain one."""

import json
import random
from pathlib import Path

import numpy as np
import pytest
from dirty import SPOILERS, change_words, prose
from running import run

import streamcore


@pytest.fixture
def rng():
    return random.Random(2)


def overlaps(texts, against, **options):
    dropped = streamcore.clean(texts, against=against, **options).dropped
    return {row["id"]: row["match"] for row in dropped if row["reason"] == "overlap"}


@pytest.mark.parametrize("chinese", [False, True])
def test_a_question_is_found_as_a_record_and_inside_a_long_document(rng, chinese):
    tests = [prose(rng, 40, chinese) for _ in range(60)]
    spoilers = list(SPOILERS.values())
    leaks = [spoilers[at % len(spoilers)](rng, test) for at, test in enumerate(tests)]
    leaks[::2] = [f"{prose(rng, 900, chinese)} {leak} {prose(rng, 900, chinese)}" for leak in leaks[::2]]
    others = [prose(rng, length, chinese) for length in [40, 2000] * 30]
    assert overlaps(leaks + others, tests) == {at: at for at in range(60)}


def test_a_question_leaks_without_its_answer(rng):
    tests = [{"question": prose(rng, 30), "answer": prose(rng, 80)} for _ in range(5)]
    texts = [prose(rng, 200), f"{prose(rng, 200)} {tests[3]['question']}"]
    assert overlaps([{"text": text} for text in texts], tests, column="text") == {1: 3}


def test_common_phrases_do_not_count(rng):
    instruction = "Answer the following question step by step, and put your final answer in a box."
    tests = [f"{instruction}\n{prose(rng, 12)}" for _ in range(20)] + ["Thank you very much"]
    texts = [f"{instruction}\n{prose(rng, 12)}", f"{prose(rng, 30)} thank you very much", instruction]
    leaks = [tests[4].partition("\n")[2], "THANK YOU very much!", "Thank you very much\nBye"]
    assert overlaps(texts + leaks, tests) == {3: 4, 4: 20, 5: 20}


def test_a_line_of_an_answer_counts_only_if_nearly_all_of_it_is_there(rng):
    line = prose(rng, 40).split()
    test = f"{prose(rng, 30)}\n{' '.join(line)}\n{prose(rng, 30)}"
    assert overlaps([f"{' '.join(line[:count])} {prose(rng, 50)}" for count in (32, 38)], [test]) == {1: 0}


def test_words_that_are_scattered_over_a_document_do_not_count(rng):
    words = prose(rng, 24).split()
    pieces = (f"{' '.join(words[at : at + 6])} {prose(rng, 100)}" for at in range(0, 24, 6))
    assert overlaps([" ".join(pieces)], [" ".join(words)]) == {}


def test_no_record_is_dropped_for_one_that_leaks(rng):
    test = prose(rng, 10)
    rest = prose(rng, 200)
    cleaned = streamcore.clean([f"{test} {rest}", rest, f"{test} {rest}"], against=[test])
    assert (cleaned.ids, cleaned.counts["overlap"]) == ([1], 2)


def test_vectors_and_sets_are_compared_as_they_are():
    assert overlaps(np.array([[1.0, 0], [0, 1], [9, 9]]), np.array([[1, 1.1]])) == {2: 0}
    assert overlaps([{1, 2}, {3}], [{5}, {3}]) == {1: 1}


class ByLength:
    def encode(self, texts):
        return np.eye(20)[[len(text) % 20 for text in texts]]


def test_with_a_model_a_reference_counts_by_its_meaning_too():
    assert overlaps(["four", "three"], ["seven"], model=ByLength()) == {1: 0}
    selector = streamcore.Selector(k=2, model=ByLength(), against=["seven"])
    selector.update(["four", "three"])
    assert selector.result().ids == [0]


def test_a_saved_selector_goes_on_dropping_leaks(rng):
    test = prose(rng, 60)
    selector = streamcore.Selector(k=3, against=[test])
    selector.update([test, "one"])
    selector = streamcore.Selector.from_bytes(selector.to_bytes())
    selector.update([change_words(rng, test, 0.02), "two"])
    assert selector.result().ids == [1, 3]


def test_a_stored_selector_still_knows_its_references():
    """It was given two texts, and `against=["What is the capital of France?"]`."""
    stored = Path(__file__).parents[1] / "fixtures" / "state-2-with-references"
    selector = streamcore.Selector.from_bytes(stored.read_bytes())
    selector.update(["what is the capital of france", "three"])
    assert selector.result().ids == [0, 1, 3]


def test_several_files_of_any_format_add_up(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    texts = [prose(rng, 30) for _ in range(4)]
    (tmp_path / "train.jsonl").write_text("".join(json.dumps({"text": text}) + "\n" for text in texts))
    (tmp_path / "a.txt").write_text(f"other\n{texts[1]}\n")
    (tmp_path / "b.csv").write_text(f'id,question\n7,"{texts[2]}"\n')
    flags = ["--against", "a.txt", "--against", "b.csv", "--json"]
    dropped = run("clean", "train.jsonl", *flags).result["dropped"]
    assert [(row["id"], row["match"]) for row in dropped] == [(1, "a.txt:1"), (2, "b.csv:0")]
    assert sorted(run("select", "train.jsonl", "-k", "100%", *flags).result["ids"]) == [0, 3]
    assert "would replace the input a.txt" in run("clean", "train.jsonl", *flags, "-o", "a.txt").error


@pytest.mark.parametrize(
    ("against", "message"),
    [
        (["tset.jsonl"], "tset.jsonl: there is no such file"),
        ([], "holds no records"),
        (np.eye(3), "holds vectors of 3 numbers, but the records are compared by text"),
    ],
)
def test_a_reference_that_could_match_nothing_is_refused(against, message):
    with pytest.raises(streamcore.InputError, match=message):
        streamcore.clean(["a text"], against=against)
