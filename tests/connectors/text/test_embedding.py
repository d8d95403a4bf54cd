"""The default model against a plain onnxruntime loop. The first run downloads it."""

import json
import os
import shutil

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from running import run, spawn

import streamcore
from streamcore.connectors.encoders import load_encoder
from streamcore.connectors.encoders.onnx_recipe import DEFAULT_MODEL

TOPICS = {
    "card": ["my card has not arrived", "where is the card you posted?", "still waiting for my new card"],
    "weather": ["will it rain tomorrow", "how hot is it outside?", "is a storm on its way tonight"],
    "food": ["give me a recipe for soup", "how long do I boil an egg?", "what can I cook with rice"],
}
ROWS = [{"text": text, "intent": topic} for topic, texts in TOPICS.items() for text in texts]
TEXTS = [row["text"] for row in ROWS]


@pytest.fixture(scope="module")
def files():
    return load_encoder(str(DEFAULT_MODEL))


@pytest.fixture(scope="module")
def tokens_of(files):
    """The model's vector for each token of some lower-case words, with no tokenizer but the vocabulary."""
    session = onnxruntime.InferenceSession(files.graph)
    vocabulary = json.loads(files.tokenizer_file.read_text())["model"]["vocab"]

    def tokens(text):
        ids = np.array([[vocabulary[word] for word in ["[CLS]", *text.split(), "[SEP]"]]])
        given = {"input_ids": ids, "attention_mask": np.ones_like(ids), "token_type_ids": np.zeros_like(ids)}
        return session.run(None, given)[0][0]

    return tokens


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("rows.jsonl", ROWS)


def write(path, rows):
    with open(path, "w") as file:
        file.writelines(json.dumps(row) + "\n" for row in rows)


def embedded(rows, *flags):
    write("some.jsonl", rows)
    ran = run("embed", "some.jsonl", "-o", "some.npy", *flags)
    assert ran.status == 0, ran.err
    return np.load("some.npy"), ran.err


def unit(vector):
    return pytest.approx(vector / np.linalg.norm(vector), abs=1e-6)


def folder_of(files, name, **settings):
    os.makedirs(f"{name}/1_Pooling")
    os.symlink(files.graph, f"{name}/model.onnx")
    shutil.copy(files.tokenizer_file, name)
    for file, content in settings.items():
        write(f"{name}/{'1_Pooling/config' if file == 'pooling' else file}.json", [content])
    return name


def test_the_picks_are_one_of_each_meaning_and_the_label_is_not_read():
    ran = run("select", "rows.jsonl", "-k", 3, "--embed")
    assert {json.loads(line)["intent"] for line in ran.out.splitlines()} == set(TOPICS)
    assert 'column "text" as' in ran.err and f"model: {DEFAULT_MODEL.name}@" in ran.err
    result = run("select", "rows.jsonl", "-k", 3, "--embed", "--json").result
    assert result["objective"] == {"name": "exemplars", "params": {"metric": "cosine"}}
    assert (result["weights"], result["model"]) == ([3, 3, 3], str(DEFAULT_MODEL))


def test_examples_steer_texts_that_are_embedded_or_given_their_vectors():
    def topics(*options):
        ids = run("select", "rows.jsonl", "-k", 2, "--json", *options).result["ids"]
        return sorted(ROWS[id]["intent"] for id in ids)

    example = "do I need an umbrella?"
    write("like.jsonl", [{"text": example}])
    write("unlike.jsonl", ROWS[:3])
    for name in ("rows", "like"):
        assert run("embed", f"{name}.jsonl", "-o", f"{name}.npy").status == 0
    assert topics("--embed", "--like", "like.jsonl") == ["weather"] * 2
    assert topics("--vectors", "rows.npy", "--like", "like.npy") == ["weather"] * 2
    assert topics("--embed", "--unlike", "unlike.jsonl") == ["food", "weather"]
    assert set(streamcore.select(TEXTS, 2, embed=True, like=[example]).records) < set(TOPICS["weather"])


def test_every_kind_of_input_gives_the_same_picks():
    frame = pd.DataFrame(ROWS)
    frame.to_csv("rows.csv", index=False)
    frame.to_parquet("rows.parquet")
    with open("rows.txt", "w") as file:
        file.write("\n".join(TEXTS))
    names = ("rows.jsonl", "rows.csv", "rows.parquet", "rows.txt")
    found = [run("select", name, "-k", 4, "--embed", "--json").result for name in names]
    found += [streamcore.select(data, 4, embed=True).to_dict() for data in (TEXTS, ROWS, frame)]
    assert all((each["ids"], each["loss"]) == (found[0]["ids"], found[0]["loss"]) for each in found)


def test_a_vector_is_the_mean_of_the_tokens_whatever_its_neighbours(tokens_of):
    others = [" ".join(TEXTS[:count]) for count in range(9)]
    alone, _ = embedded([{"text": TEXTS[0]}], "--workers", 1)
    among, _ = embedded([{"text": text} for text in [*others, TEXTS[0], *TEXTS[3:]]], "--workers", 3)
    assert alone[0].tobytes() == among[len(others)].tobytes()
    assert alone[0] == unit(tokens_of(TEXTS[0]).mean(axis=0))


def test_empty_texts_are_counted():
    assert (
        "2 texts are empty"
        in embedded([{"text": text} for text in ("It may rain.", "", " \n", "Or not.")])[1]
    )


def test_texts_that_are_cut_are_counted(tokens_of):
    vectors, said = embedded([{"text": "rain " * count} for count in (254, 255, 5000, 3)])
    assert "2 texts were cut at the model's length of 256 tokens" in said
    assert vectors[1] == unit(tokens_of("rain " * 254).mean(axis=0))


@pytest.mark.parametrize(
    ("pooling", "pooled"),
    [
        ({"pooling_mode_cls_token": True, "pooling_mode_mean_tokens": False}, lambda tokens: tokens[0]),
        ({"pooling_mode": "max"}, lambda tokens: tokens.max(axis=0)),
    ],
)
def test_a_folder_is_used_with_its_own_pooling_and_length(files, tokens_of, pooling, pooled):
    folder = folder_of(files, "own", pooling=pooling, sentence_bert_config={"max_seq_length": 5})
    vectors, said = embedded([{"text": "will it rain tomorrow"}], "--model", folder)
    assert vectors[0] == unit(pooled(tokens_of("will it rain")))
    assert "1 text was cut at the model's length of 5 tokens" in said


def test_a_chat_is_what_was_said_and_nested_fields_are_text():
    question, answer = TEXTS[0], TEXTS[1]
    parts = [{"type": "text", "text": question}, {"type": "image_url", "image_url": {"url": "data:AAAA"}}]
    orders = {"role": "system", "content": "Be brief. " * 200}
    chats = [
        [orders, {"role": "user", "content": question}, {"role": "assistant", "content": answer}],
        [{"role": "user", "content": parts}, {"role": "assistant", "content": answer}],
        [{"from": "human", "value": question}, {"from": "gpt", "value": answer}],
    ]
    expected = embedded([{"text": f"{question}\n{answer}"}])[0][0]
    for key in ("messages", "conversations"):
        assert (embedded([{"note": "from the web", key: chat} for chat in chats])[0] == expected).all()
    nested = [{"source": "web", "meta": {"title": question, "body": answer, "year": 2001}}]
    for flags in ((), ("--column", "meta"), ("--column", "meta.title", "--column", "meta.body")):
        assert (embedded(nested, *flags)[0] == expected).all()


@pytest.mark.parametrize(
    ("row", "read"),
    [
        ({"q": "how do I pay?", "y": "payment", "key": "a8f3-11", "category": "card fees"}, 'column "q"'),
        (
            {"source": "the cat is on the mat", "target": "猫坐在垫子上面，一动也不动。", "lang": "en"},
            'columns "source", "target"',
        ),
        ({"word": "cat", "label": "animal"}, 'column "word"'),
    ],
)
def test_labels_and_codes_are_known_by_their_values_as_well_as_their_names(row, read):
    frame = pd.DataFrame([row] * 3)
    frame.to_csv("some.csv", index=False)
    frame.to_parquet("some.parquet")
    write("some.jsonl", [row] * 3)
    for name in ("some.csv", "some.parquet", "some.jsonl"):
        assert f"{read} as prose" in run("embed", name, "-o", "some.npy").err


@pytest.mark.parametrize("name", ["vectors.npy", "vectors.parquet"])
def test_kept_vectors_give_the_picks_of_embedding_even_around_bad_records(name):
    write("holes.jsonl", [{"text": None}, *ROWS[:4], {}, *ROWS[4:], {"text": "half \ud83d a pair"}, {}])
    assert "line 1: the text is missing" in run("embed", "holes.jsonl", "-o", name).error
    assert not os.path.exists(name)
    assert run("embed", "holes.jsonl", "-o", name, "--on-error", "skip").status == 0
    command = ("select", "holes.jsonl", "-k", 4, "--on-error", "skip", "--json")
    direct, paired = run(*command, "--embed").result, run(*command, "--vectors", name).result
    assert direct.pop("model") and paired == direct and direct["skipped"] == 3


def test_states_merge_only_if_their_models_are_the_same_wherever_those_lie(files):
    folders = [folder_of(files, name, pooling={"pooling_mode": "cls"}) for name in ("here", "there")]
    write("more.jsonl", ROWS[::-1])
    run("select", "rows.jsonl", "-k", 3, "--model", folders[0], "--save", "a")
    run("select", "more.jsonl", "-k", 3, "--model", folders[1], "--save", "b")
    run("select", "more.jsonl", "-k", 3, "--embed", "--save", "c")
    shutil.rmtree("here")
    assert run("merge", "a", "b", "--json").result["items"] == 18
    assert f"--model {os.path.abspath('here')}@" in run("merge", "a", "c").error
    assert run("inspect", "c", "--json").result["model"].startswith(DEFAULT_MODEL.name)


def test_offline_the_cache_is_enough_and_without_it_the_error_names_the_cure(files):
    offline = os.environ | {"HF_HUB_OFFLINE": "1"}
    assert spawn("embed", "rows.jsonl", "-o", "v.npy", env=offline).status == 0
    error = spawn("embed", "rows.jsonl", "-o", "w.npy", env=offline | {"HF_HUB_CACHE": "empty"}).error
    assert "not in this machine's cache" in error and "--model FOLDER" in error


def test_what_cannot_be_embedded_is_refused(files):
    np.save("numbers.npy", np.eye(3))
    os.mkdir("hollow")
    os.remove(f"{folder_of(files, 'damaged')}/model.onnx")
    write("damaged/model.onnx", ["no graph"])
    folder_of(files, "deep", modules=[{"type": "sentence_transformers.models.Dense"}])
    for arguments, cause in [
        (("numbers.npy", "--embed"), "these items are numbers"),
        (("rows.jsonl", "--embed", "--objective", "coverage"), "does not measure distances"),
        (("rows.jsonl", "--model", "no such thing"), "neither a folder nor a repository"),
        (("rows.jsonl", "--model", "hollow"), "has no model.onnx"),
        (("rows.jsonl", "--model", "damaged"), "cannot be loaded"),
        (("rows.jsonl", "--model", "deep"), "layers after its pooling"),
    ]:
        assert cause in run("select", *arguments, "-k", 2).error


def test_a_run_that_counts_words_names_the_flag():
    assert (
        "compared by their words" in (said := run("select", "rows.jsonl", "-k", 2).err) and "--embed" in said
    )


class Letters:
    """An encoder that counts some letters."""

    def __init__(self, letters="aeiourst"):
        self.letters = letters

    def encode(self, texts):
        return [[text.count(letter) for letter in self.letters] for text in texts]


def test_any_object_with_encode_is_a_model():
    result = streamcore.select(TEXTS, 3, model=Letters())
    vectors = np.array(Letters().encode(TEXTS), float)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    distances = ((vectors[:, None] - vectors[result.ids]) ** 2).sum(axis=2)
    assert result.loss == pytest.approx(distances.min(axis=1).mean(), rel=1e-4)
    assert result.records == [TEXTS[i] for i in result.ids] and "Letters" in result.model
    with pytest.raises(streamcore.InputError, match="item 1: the vector is all zeros"):
        streamcore.select(["tea", "hmm"], 1, model=Letters())


def test_a_selector_goes_on_only_with_the_same_object():
    selector, other = (streamcore.Selector(3, model=model) for model in (Letters(), Letters("tsruoiea")))
    selector.update(TEXTS[:5])
    other.update(TEXTS[5:])
    with pytest.raises(streamcore.InputError, match="different problems"):
        selector.merge(other)
    saved = selector.to_bytes()
    with pytest.raises(streamcore.InputError, match="as model="):
        streamcore.Selector.from_bytes(saved).update(TEXTS[5:])
    with pytest.raises(streamcore.InputError, match="this was made with"):
        streamcore.Selector.from_bytes(saved, model=Letters("tsruoiea"))
    resumed = streamcore.Selector.from_bytes(saved, model=Letters())
    resumed.update(TEXTS[5:])
    selector.update(TEXTS[5:])
    assert resumed.result() == selector.result()
