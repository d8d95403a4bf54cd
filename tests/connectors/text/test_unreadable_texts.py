"""Texts that a model would silently misread, and runs that would silently take hours."""

import json
import re
import time
from pathlib import Path

import numpy as np
import pytest
from running import run

import streamcore
from streamcore.connectors.encoders.base import Encoded
from streamcore.connectors.encoders.onnx import OnnxEncoder
from streamcore.connectors.text.markup import strip_markup
from streamcore.items.columns import Ragged

SAID = {
    "password": ["I forgot my password", "please reset my password", "my password does not work"],
    "refund": ["I want a refund", "please refund my money", "when will I get my refund"],
    "parcel": ["where is my parcel", "my parcel has not arrived", "the parcel is late again"],
    "hours": ["is the shop open on Sunday", "when does the shop open", "is the shop open today"],
}
ROWS = [{"text": text, "label": label} for label, texts in SAID.items() for text in texts]
RULES = "Answer politely and never promise what you cannot give. " * 40
THAI = ["รหัสผ่านผิด", "กรุณาคืนเงิน", "พัสดุยังไม่มาถึง"]
CHINESE = ["密码总是提示错误", "请把钱退给我", "我的包裹在哪里"]
MODELS = [("--embed",), ("--model", "fast")]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def select(rows, *flags):
    Path("rows.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    ran = run("select", "rows.jsonl", "-k", min(4, len(rows)), *flags)
    assert ran.status == 0, ran.err
    return {json.loads(line).get("label") for line in ran.out.splitlines()}, ran.err


def test_text_without_spaces_is_prose_and_times_and_names_are_not():
    rows = [
        {
            "text": CHINESE[i % 3] + "吗啊呢"[i // 3],
            "created": f"2025-03-0{i + 1} 09:46:00",
            "agent": ["Help Desk", "Night Team"][i % 2],
        }
        for i in range(9)
    ]
    said = select(rows, "--embed")[1]
    assert 'column "text" as prose' in said and 'left out columns "created", "agent"' in said


def test_a_column_that_never_changes_is_left_out():
    labels, said = select([{"system": RULES} | row for row in ROWS], "--embed")
    assert labels == set(SAID) and 'left out column "system"' in said


@pytest.mark.parametrize("model", MODELS)
def test_a_page_is_read_without_its_markup(model):
    head = "<!DOCTYPE html><head><style>" + "p{margin:0}" * 200 + "</style></head>"
    labels, said = select([row | {"text": f"{head}<p>{row['text']}</p>"} for row in ROWS], *model)
    assert labels == set(SAID) and "12 texts were read without their markup" in said


def test_only_what_starts_as_markup_is_stripped():
    expected = {
        "<p>Fish &amp; <b>ch</b>ips</p><script>if (a<b) x()</script><p>1 < 2</p>": "Fish & chips 1 < 2",
        "\n<?xml version='1.0'?><a><!-- <c> --><t><![CDATA[é]]></t></a>": "é",
        "<div>broken <script>" + "<script>" * 9999: "broken",
        "How do I centre a <div>?": None,
        "<|user|> hello": None,
        "<br>": None,
        "": None,
    }
    found, count = strip_markup(Ragged.of_bytes([text.encode() for text in expected], "strings"))
    assert [text.decode() for text in found.to_bytes()] == [bare or text for text, bare in expected.items()]
    assert count == 3


def test_a_shared_start_is_named_with_a_remedy_that_works():
    rows = [row | {"text": RULES + row["text"]} for row in ROWS]
    assert "have the same start" in select(rows, "--embed")[1]
    assert select(rows, "--model", "fast")[0] == set(SAID)
    assert (
        "same start" not in select([row | {"text": f"{row['text']} {RULES}"} for row in ROWS], "--embed")[1]
    )


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("texts", [THAI, CHINESE, ["где моя посылка", "верните мне деньги"]])
def test_a_script_that_the_model_cannot_read_is_named(model, texts):
    notice = r"cannot read \d texts.*--model \S+multilingual"
    assert re.search(notice, select([{"text": text} for text in texts], *model)[1])
    flags = [flag for flag in model if flag != "--embed"]
    assert re.search(notice, run("embed", "rows.jsonl", "-o", "v.npy", *flags).err)


def test_accents_symbols_and_a_few_foreign_words_are_readable():
    texts = ["naïve café — 5 € 🙂🙂", "the word 猫 means cat", "Größe und Maße", "α and β rays"]
    assert "cannot read" not in select([{"text": text} for text in texts], "--embed")[1]


def test_a_long_wait_is_foretold_before_the_work_starts(monkeypatch):
    class Stop(Exception):
        pass

    def ten_a_second(self, texts, threads):
        if len(texts) > 64:
            raise Stop
        time.sleep(len(texts) / 10)
        return Encoded(np.ones((len(texts), 384), np.float32))

    monkeypatch.setattr(OnnxEncoder, "encode", ten_a_second)
    texts = [f"this is the text with the number {i}" for i in range(6000)]
    notice = r"6,000 texts will take about 1\d minutes. model=\"fast\""
    with pytest.warns(UserWarning, match=notice), pytest.raises(Stop):
        streamcore.select(texts, 5, embed=True, workers=1)
    Path("texts.txt").write_text("\n".join(texts))
    said = []
    monkeypatch.setattr("streamcore.pipelines.cli.terminal.say", said.append)
    with pytest.raises(Stop):
        run("select", "texts.txt", "-k", 5, "--embed", "--workers", 1)
    assert len(said) == 1 and "6,000 texts will take about" in said[0]
    with pytest.warns(UserWarning, match="hours for every 100,000 texts"), pytest.raises(Stop):
        streamcore.embed((text * 3 for text in texts), workers=1)
