"""What decides a transformer's vectors, on tiny graphs whose token i has the vector TABLE[i]."""

import hashlib
import json
import os
import shutil
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper
from running import run, spawn

import streamcore

TOKENS = ["[UNK]", "[CLS]", "[SEP]", "query", ":", "rain", "soup"]
TABLE = np.random.default_rng(0).normal(size=(len(TOKENS), 8)).astype(np.float32)
TOKENIZER = {
    "version": "1.0",
    "added_tokens": [],
    "pre_tokenizer": {"type": "BertPreTokenizer"},
    "post_processor": {"type": "BertProcessing", "cls": ["[CLS]", 1], "sep": ["[SEP]", 2]},
    "model": {
        "type": "WordPiece",
        "unk_token": "[UNK]",
        "continuing_subword_prefix": "##",
        "max_input_chars_per_word": 100,
        "vocab": {token: number for number, token in enumerate(TOKENS)},
    },
}
COMMIT = "c0" * 20


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("texts.txt").write_text("rain soup\n")


def write_json(path, content):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(json.dumps(content))


def make_model(folder, table=TABLE, output="last_hidden_state", weights=None, pooling=None):
    write_json(f"{folder}/tokenizer.json", TOKENIZER)
    if pooling:
        write_json(f"{folder}/1_Pooling/config.json", pooling)
    graph = helper.make_graph(
        [helper.make_node("Gather", ["table", "input_ids"], [output])],
        "lookup",
        [helper.make_tensor_value_info("input_ids", TensorProto.INT64, ["batch", "tokens"])],
        [helper.make_tensor_value_info(output, TensorProto.FLOAT, None)],
        [numpy_helper.from_array(table, "table")],
    )
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 13)])
    external = {"save_as_external_data": True, "location": weights, "size_threshold": 0} if weights else {}
    onnx.save(model, f"{folder}/model.onnx", **external)
    return folder


def mean_of(*tokens):
    total = TABLE[[TOKENS.index(token) for token in tokens]].sum(axis=0)
    return pytest.approx(total / np.linalg.norm(total), abs=1e-6)


@pytest.fixture
def hub(tmp_path):
    """The folders under hub/ as repositories. Those in `failing` answer with a server's error."""
    failing = set()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            parts = self.path.partition("?")[0].removeprefix("/api/models").split("/")[1:]
            name = "/".join(parts[:2])
            folder = tmp_path / "hub" / name
            if name in failing or not folder.is_dir():
                return self.send_error(400 if name in failing else 404)
            if parts[2] == "resolve":
                body = folder.joinpath(*parts[4:]).read_bytes()
            else:
                files = [{"rfilename": str(f.relative_to(folder))} for f in folder.rglob("*") if f.is_file()]
                body = json.dumps({"id": name, "sha": COMMIT, "siblings": files}).encode()
            self.send_response(200)
            self.send_header("X-Repo-Commit", COMMIT)
            self.send_header("ETag", hashlib.sha1(body).hexdigest())
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            return self.wfile.write(body if self.command == "GET" else b"")

        do_HEAD = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        settings = {
            "HF_ENDPOINT": f"http://127.0.0.1:{server.server_port}",
            "HF_HUB_CACHE": str(tmp_path / "cache"),
        }

        def embed(model, **more):
            env = os.environ | settings | {"NO_PROXY": "127.0.0.1"} | more
            return spawn("embed", "texts.txt", "--format", "text", "-o", "v.npy", "--model", model, env=env)

        yield SimpleNamespace(embed=embed, failing=failing)
        server.shutdown()


def test_a_conversions_pooling_is_resolved_once_and_is_part_of_its_version(hub):
    make_model("hub/a/converted", weights="model.onnx.data")
    write_json("hub/a/converted/config.json", {"_name_or_path": "a/original"})
    write_json("hub/a/original/1_Pooling/config.json", {"pooling_mode": "cls"})
    hub.failing.add("a/original")
    assert "takes its pooling from its original" in hub.embed("a/converted").err
    hub.failing.clear()
    identity = hub.embed("a/converted").err.partition("model: ")[2].strip()
    assert identity == f"a/converted@{COMMIT}?graph=model.onnx&length=512&pooling=cls"
    assert np.load("v.npy")[0] == mean_of("[CLS]")
    # A worker has only the identity. Neither the original nor another graph in its cache has a say.
    shutil.rmtree("cache/models--a--original")
    make_model("other", -TABLE)
    shutil.copy("other/model.onnx", f"cache/models--a--converted/snapshots/{COMMIT}/model_quantized.onnx")
    os.remove("v.npy")
    assert hub.embed(identity, HF_HUB_OFFLINE="1").status == 0
    assert np.load("v.npy")[0] == mean_of("[CLS]")


def test_a_static_model_comes_from_the_hub_though_it_has_a_graph_too(hub):
    folder = Path(__file__).parents[2] / "fixtures/model2vec/wordpiece"
    make_model("hub/a/static")
    shutil.copytree(folder, "hub/a/static", dirs_exist_ok=True)
    Path("texts.txt").write_text("the cat\n")
    assert f"model: a/static@{COMMIT}?table=model.safetensors" in hub.embed("a/static").err
    assert (np.load("v.npy") == streamcore.embed(["the cat"], model=str(folder))).all()


def test_weights_beside_the_graph_are_part_of_a_folders_version():
    folders = [make_model(name, table, weights="w.bin") for name, table in (("a", TABLE), ("b", -TABLE))]
    assert Path("a/model.onnx").read_bytes() == Path("b/model.onnx").read_bytes()
    versions = {streamcore.select(["rain"], 1, model=folder).model.partition("@")[2] for folder in folders}
    assert len(versions) == 2
    os.remove("a/w.bin")
    assert "lacks its file w.bin" in run("select", "texts.txt", "-k", 1, "--model", "a").error


def test_weights_outside_the_models_folder_are_refused():
    graph = Path(make_model("a", weights="12345.bin"), "model.onnx")
    graph.write_bytes(graph.read_bytes().replace(b"12345.bin", b"../ab.bin"))
    assert "outside its folder" in run("select", "texts.txt", "-k", 1, "--model", "a").error


def test_scores_are_not_taken_for_an_embedding():
    make_model("reranker", output="logits")
    make_model("unnamed", TABLE[:, :1], output="out")
    for folder in ("reranker", "unnamed"):
        assert "scores" in run("select", "texts.txt", "-k", 1, "--model", folder).error


def test_a_prompt_goes_before_each_text_and_is_pooled_unless_the_model_says_not_to():
    pooled = make_model("pooled", pooling={"pooling_mode": "mean"})
    skipped = make_model("skipped", pooling={"pooling_mode": "mean", "include_prompt": False})
    whole = mean_of("[CLS]", "query", ":", "rain", "[SEP]")
    assert streamcore.embed(["rain"], model=pooled, prompt="query: ")[0] == whole
    assert streamcore.embed(["rain"], model=skipped, prompt="query: ")[0] == mean_of("rain", "[SEP]")
    assert streamcore.embed(["rain"], model=skipped)[0] == mean_of("[CLS]", "rain", "[SEP]")
    own = make_model("own", pooling={"pooling_mode": "mean"})
    write_json(
        "own/config_sentence_transformers.json", {"prompts": {"q": "soup "}, "default_prompt_name": "q"}
    )
    assert streamcore.embed(["rain"], model=own)[0] == mean_of("[CLS]", "soup", "rain", "[SEP]")
    assert streamcore.embed(["rain"], model=own, prompt="query: ")[0] == whole


def test_runs_with_different_prompts_do_not_merge():
    make_model("e5-small")
    given = ("select", "texts.txt", "-k", 1, "--model", "e5-small", "--save")
    assert '--prompt "query: "' in run(*given, "a").err
    assert "--prompt" not in run(*given, "b", "--prompt", "query: ").err
    assert "prompt=query" in run("merge", "b", "a").error
    assert "--embed" in run("select", "texts.txt", "-k", 1, "--prompt", "query: ").error
