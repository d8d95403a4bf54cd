"""Static models, against their own libraries and against a tokenizer that sees each text whole."""

import json
import random
import shutil
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from running import run
from safetensors.numpy import load_file, save_file

import streamcore
from streamcore.connectors.encoders.static import fast, words
from streamcore.connectors.encoders.static.tokenizing import WordTokenizer

FOLDERS = Path(__file__).parents[2] / "fixtures" / "model2vec"
EXPECTED = json.loads((FOLDERS / "expected.json").read_text("utf-8"))
TOPICS = {
    "card": ["my card has not arrived", "where is the card you posted?", "still waiting for my new card"],
    "weather": ["will it rain tomorrow", "is the weather wet outside?", "is a rain storm on its way"],
    "food": ["give me a recipe for soup", "how long do I cook soup?", "what recipe can I cook with rice"],
}
ROWS = [{"text": text, "intent": topic} for topic, texts in TOPICS.items() for text in texts]
WORDS = "the cat New York sat. a , é ü 你 好 мир 🙂 [PAD] [UNK] <s> </s> 12"
PIECES = [*WORDS.split(), *" " * 12, *"\n\t\r\xa0"]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rows.jsonl").write_text("".join(json.dumps(row) + "\n" for row in ROWS))


def awkward_texts(count):
    rng = random.Random(0)
    return ["cat " + "".join(rng.choices(PIECES, k=rng.randrange(30))) for _ in range(count)]


def plain_vectors(table, tokenizer_settings, texts, unknown=None):
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_str(json.dumps(tokenizer_settings))
    tokenizer = tokenizer.compile() if hasattr(tokenizer, "compile") else tokenizer
    tokens = (tokenizer.encode(text, add_special_tokens=False).ids for text in texts)
    sums = np.array([table[[t for t in each if t != unknown]].sum(axis=0, dtype=float) for each in tokens])
    return sums / np.linalg.norm(sums, axis=1, keepdims=True)


def wordllama_vectors(texts):
    home = Path(find_spec("wordllama").origin).parent
    table = load_file(home / "weights/l2_supercat_256.safetensors")["embedding.weight"]
    settings = json.loads((home / "tokenizers/l2_supercat_tokenizer_config.json").read_bytes())
    return plain_vectors(table, settings, texts, unknown=0)


@pytest.mark.parametrize("name", EXPECTED["vectors"])
@pytest.mark.filterwarnings("ignore:.*cannot read")
def test_the_vectors_are_those_of_model2vec(name):
    found = streamcore.embed(EXPECTED["texts"], model=str(FOLDERS / name))
    assert found == pytest.approx(np.array(EXPECTED["vectors"][name]), abs=2e-5)


@pytest.mark.parametrize(
    ("name", "word_count"), [("wordpiece", 4), ("unigram", 2), ("byte-level", 1), ("phrases", 1)]
)
@pytest.mark.filterwarnings("ignore:.*cannot read")
def test_texts_are_cut_into_words_only_where_that_changes_no_token(name, word_count):
    settings = json.loads((FOLDERS / name / "tokenizer.json").read_bytes())
    assert len(WordTokenizer(settings).exact_cuts().split("the cat  sat\nhere")) == word_count
    tensors = load_file(FOLDERS / name / "model.safetensors")
    table = tensors["embeddings"].astype(float)
    if "mapping" in tensors:
        table = table[tensors["mapping"]] * tensors["weights"][:, None]
    texts = awkward_texts(500)
    found = streamcore.embed(texts, model=str(FOLDERS / name))
    assert found == pytest.approx(plain_vectors(table, settings, texts, unknown=1), abs=1e-4)


@pytest.mark.filterwarnings("ignore:.*cannot read")
def test_fast_is_wordllamas_table_over_the_words_in_lower_case():
    texts = [text.replace("s>", "").replace("\xa0", "") for text in awkward_texts(200)]
    expected = wordllama_vectors([" ".join(text.lower().split()) for text in texts])
    assert streamcore.embed(texts, model="fast") == pytest.approx(expected, abs=1e-5)


def test_fast_keeps_the_vectors_that_its_version_stands_for():
    start = streamcore.embed(["Will it RAIN\ntomorrow?"], model="fast")[0, :3]
    assert streamcore.select(["rain"], 1, model="fast").model == "fast@wordllama-l2-supercat-256.1"
    assert start == pytest.approx([0.044552, -0.024765, -0.095193], abs=1e-6)


def test_a_vector_depends_on_nothing_but_its_text(monkeypatch):
    rng = random.Random(0)
    texts = [" ".join(f"w{rng.randrange(9000)}" for _ in range(rng.randrange(1, 60))) for _ in range(3000)]
    together = streamcore.embed(texts, model="fast", workers=3)
    monkeypatch.setattr(words, "_MOST_WORDS", 0)  # The cache is emptied before every round.
    backwards = streamcore.embed(texts[::-1], model="fast", workers=1)
    assert together.tobytes() == backwards[::-1].tobytes()
    assert together[1234].tobytes() == streamcore.embed([texts[1234]], model="fast").tobytes()


def test_the_whole_of_a_long_document_counts():
    document = "rain " * 50_000 + "soup " * 150_000
    unspaced = "é" * 100_000
    found = streamcore.embed([document, unspaced], model="fast")
    assert (found * wordllama_vectors(["rain soup soup soup", unspaced])).sum(axis=1) == pytest.approx(
        1, abs=1e-3
    )


def test_empty_texts_and_invalid_bytes_get_vectors():
    Path("odd.jsonl").write_text('{"text": ""}\n{"text": " \\n"}\n{"text": "half \\ud83d of it"}\n')
    ran = run("embed", "odd.jsonl", "--model", "fast", "-o", "odd.npy")
    vectors = np.load("odd.npy")
    assert "2 texts are empty" in ran.err and (vectors[0] == vectors[1]).all()
    assert np.linalg.norm(vectors, axis=1) == pytest.approx(1)
    assert (vectors[2] == streamcore.embed(["half ? of it"], model="fast")).all()


def test_fast_picks_evaluates_and_follows_examples():
    ran = run("select", "rows.jsonl", "-k", 3, "--model", "fast", "--json")
    assert {ROWS[i]["intent"] for i in ran.result["ids"]} == set(TOPICS)
    Path("picks.json").write_bytes(ran.out)
    scores = run("evaluate", "rows.jsonl", "--picks", "picks.json", "--model", "fast", "--json").result
    assert scores["loss"] == pytest.approx(ran.result["loss"], rel=1e-4)
    Path("like.txt").write_text("do I need an umbrella in this rain?\n")
    liked = run("select", "rows.jsonl", "-k", 1, "--model", "fast", "--like", "like.txt", "--json").result
    assert ROWS[liked["ids"][0]]["intent"] == "weather"


def test_another_table_or_version_is_refused(monkeypatch):
    assert "not its version" in run("select", "rows.jsonl", "-k", 1, "--model", "fast@other").error
    monkeypatch.setitem(fast._HASHES, fast._TABLE, ["0" * 64])
    with pytest.raises(streamcore.InputError, match="pinned"):
        fast.FastEncoder.load(str(fast.FAST_MODEL))


@pytest.mark.parametrize(
    ("tensors", "cause"),
    [
        ({"embeddings": np.ones((3, 4), "f4")}, "does not fit"),
        ({"embeddings": np.ones((3, 4), "f4"), "mapping": np.full(500, 3)}, "does not fit"),
        ({"embeddings": np.ones((500, 4), "f4"), "weights": np.ones(2, "f4")}, "does not fit"),
        ({"encoder.layer.0": np.ones((3, 4), "f4")}, "no table of token vectors"),
    ],
)
def test_a_table_that_does_not_fit_its_tokenizer_is_refused(tensors, cause):
    shutil.copytree(FOLDERS / "wordpiece", "model")
    save_file(tensors, "model/model.safetensors")
    assert cause in run("select", "rows.jsonl", "-k", 1, "--model", "model").error


def test_the_layout_of_sentence_transformers_is_read_too():
    Path("model/0_StaticEmbedding").mkdir(parents=True)
    shutil.copy(FOLDERS / "wordpiece/tokenizer.json", "model/0_StaticEmbedding")
    table = load_file(FOLDERS / "wordpiece/model.safetensors")["embeddings"]
    save_file({"embedding.weight": table}, "model/0_StaticEmbedding/model.safetensors")
    found = streamcore.embed(EXPECTED["texts"][:1], model="model")
    assert found[0] == pytest.approx(EXPECTED["vectors"]["wordpiece"][0], abs=2e-5)
