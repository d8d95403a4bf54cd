"""Texts to vectors with an ONNX model, on the CPU.

Each text goes through the model alone. A quantised model scales its numbers by the largest in the whole
batch, so in a batch a text's vector would depend on its neighbours. Alone, a text also needs no padding,
and a thread for each text keeps the cores as busy as a batch would.
"""

import json
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamcore.compute.threads import ordered_map
from streamcore.connectors.encoders.base import UNREAD, Encoded, Encoder, are_mostly_unknown, distinct_strings
from streamcore.connectors.encoders.identity import ModelIdentity
from streamcore.connectors.encoders.onnx_recipe import (
    DEFAULT_MODEL,
    find_graph,
    identify_transformer,
    load_recipe,
)
from streamcore.connectors.encoders.repositories import find_repository, repository_of
from streamcore.connectors.encoders.static.model2vec import identify_static
from streamcore.connectors.encoders.tokenizer_files import find_unknown_token, load_tokenizer
from streamcore.connectors.extras import require_extra
from streamcore.connectors.text.scripts import in_other_scripts
from streamcore.errors import InputError, phrase
from streamcore.items.columns import Array, Ragged

_POOLINGS: dict[str, Callable[[Array], Any]] = {
    "cls": lambda tokens: tokens[0],
    "max": lambda tokens: tokens.max(axis=0),
    "mean": lambda tokens: tokens.sum(axis=0) / len(tokens),
    "mean_sqrt_len_tokens": lambda tokens: tokens.sum(axis=0) / len(tokens) ** 0.5,
    "weightedmean": lambda tokens: np.average(tokens, axis=0, weights=np.arange(1, len(tokens) + 1)),
    "lasttoken": lambda tokens: tokens[-1],
}
_INPUTS: dict[str, Callable[[Array], Array]] = {
    "input_ids": lambda ids: ids,
    "attention_mask": np.ones_like,
    "token_type_ids": np.zeros_like,
    "position_ids": lambda ids: np.arange(ids.shape[1])[None],
}
_POOLED = "sentence_embedding"
_TOKEN_OUTPUTS = ("token_embeddings", "last_hidden_state")
_CHARACTERS_A_TOKEN = 32
"""Far more than any real text has. It spares the tokenizer the rest of a book."""
_CUT = "cut texts"
_SAME_START = "cut texts with the same start"
_E5 = re.compile(r"(?i)(^|[/-])e5-(small|base|large)(?!.*instruct)")


class _Reading(NamedTuple):
    """What the model reads of a text."""

    tokens: list[int]
    is_cut: bool


class OnnxEncoder(Encoder):
    """A transformer from a Hugging Face repository or a folder."""

    slow = True

    def __init__(self, identity: ModelIdentity) -> None:
        import onnxruntime

        repository = repository_of(identity)
        self._identity = identity
        self._recipe = recipe = load_recipe(identity, repository)
        self.graph = repository.fetch(recipe.graph)
        self.tokenizer_file = repository.fetch("tokenizer.json")
        settings = onnxruntime.SessionOptions()
        settings.intra_op_num_threads = 1
        settings.log_severity_level = 4
        try:
            self._tokenizer, self._unknown = _load_tokenizer(self.tokenizer_file, recipe.length)
            self._session = onnxruntime.InferenceSession(self.graph, settings, ["CPUExecutionProvider"])
        except Exception as error:  # Both libraries raise plain exceptions.
            raise self._unusable(f"it cannot be loaded ({' '.join(str(error).split())[:200]})") from error
        marked, bare = (self._tokenizer.encode("a", add_special_tokens=added).ids for added in (True, False))
        self._closing = marked[::-1].index(bare[-1])
        """How many special tokens end a text."""
        # A user's prompt is part of each text already.
        self._default_prompt = "" if "prompt" in identity.settings else recipe.default_prompt
        self._unpooled = 0
        """How many tokens at the start are left out of the pooling."""
        if recipe.skips_prompt and (self._default_prompt or "prompt" in identity.settings):
            self._unpooled = len(self._read(identity.settings.get("prompt", "")).tokens) - self._closing
        self._inputs = [given.name for given in self._session.get_inputs()]
        self._output = self._choose_output()
        self._pooling = recipe.pooling or ("mean",)
        self._require_usable()

    @classmethod
    def recognises(cls, model: str | None) -> bool:
        return True  # It is asked last, and `identify` explains a name that is no model.

    @classmethod
    def identify(cls, model: str | None) -> str:
        """The files may turn out to be those of a static model."""
        require_extra("embed", "onnxruntime", "tokenizers", "huggingface_hub", needed_by="embedding")
        if model is None or (model == DEFAULT_MODEL.name and not os.path.isdir(model)):
            return str(DEFAULT_MODEL)
        given = ModelIdentity.parse(model)
        is_resolved = given[:2] == DEFAULT_MODEL[:2] or "graph" in given.settings
        if is_resolved or (given.version and os.path.isdir(given.name) and not os.path.isdir(model)):
            return model
        repository = find_repository(model)
        static = identify_static(repository, has_graph=find_graph(repository.files) is not None)
        return str((static or identify_transformer(repository)).with_settings(**given.settings))

    @classmethod
    def load(cls, identity: str) -> Encoder:
        return cls(ModelIdentity.parse(identity))

    def encode(self, texts: Ragged, threads: int) -> Encoded:
        strings, rows = distinct_strings(texts)
        readings = list(map(self._read, strings))
        return Encoded(self._embed_all(readings, threads)[rows], self._count(texts, readings, rows))

    def count(self, texts: Ragged) -> Mapping[str, int]:
        strings, rows = distinct_strings(texts)
        return self._count(texts, list(map(self._read, strings)), rows)

    def notices(self, counts: Counter[str]) -> Iterator[str]:
        yield from super().notices(counts)
        if cut := counts[_CUT]:
            yield phrase(
                "{} cut at the model's length of {:,} tokens, so only the start counts. "
                "{model:fast} reads whole texts.",
                "1 text was" if cut == 1 else f"{cut:,} texts were",
                self._recipe.length,
            )
        if 10 * counts[_SAME_START] > counts["texts"]:
            yield phrase(
                "many texts have the same start, which takes up most of what the model reads, so it can "
                "hardly tell them apart. Remove that start, or pass {model:fast}."
            )
        if not self._recipe.pooling and self._output != _POOLED:
            yield "the model has no 1_Pooling/config.json, so a text's vector is the mean of its tokens'."
        has_prompt = self._default_prompt or "prompt" in self._identity.settings
        if _E5.search(self._identity.name) and not has_prompt:
            yield phrase("E5 models are trained with a prompt. Pass {prompt:{}}.", '"query: "')

    def _choose_output(self) -> str:
        outputs: list[str] = [made.name for made in self._session.get_outputs()]
        # The graph's own pooling cannot leave out a prompt.
        wanted = (*_TOKEN_OUTPUTS, _POOLED) if self._unpooled else (_POOLED, *_TOKEN_OUTPUTS)
        return next((name for name in wanted if name in outputs), outputs[0])

    def _require_usable(self) -> None:
        if strange := [*set(self._inputs) - _INPUTS.keys(), *set(self._pooling) - _POOLINGS.keys()]:
            raise self._unusable(f'it asks for "{min(strange)}", which streamcore does not provide')
        if self._recipe.has_layers_after_pooling and self._output != _POOLED:
            raise self._unusable("it has layers after its pooling that its ONNX file lacks")
        if self._unpooled and self._output == _POOLED:
            raise self._unusable("its ONNX file pools the prompt too, which its settings say not to")
        if re.search("logits|scores", self._output) or self.width <= 2:
            raise self._unusable("it gives scores, as a reranker or a classifier does, and no embedding")

    def _read(self, text: str) -> _Reading:
        length = self._recipe.length
        start = self._default_prompt + text[: _CHARACTERS_A_TOKEN * length]
        tokens = self._tokenizer.encode(start.lower() if self._recipe.lower_case else start).ids or [0]
        is_cut = len(tokens) > length or len(text) > _CHARACTERS_A_TOKEN * length
        if len(tokens) > length:
            del tokens[-1 - self._closing]
        return _Reading(tokens, is_cut)

    def _count(self, texts: Ragged, readings: Sequence[_Reading], rows: Array) -> dict[str, int]:
        """`readings` are of the different texts, and `rows` has each text's place among them."""
        is_cut = np.array([reading.is_cut for reading in readings])
        unknown = np.array([reading.tokens.count(self._unknown) for reading in readings])
        # Two of a text's tokens are special ones.
        known = np.array([max(0, len(reading.tokens) - 2) for reading in readings]) - unknown
        is_unread = are_mostly_unknown(known, unknown)[rows]
        if self._identity.name == DEFAULT_MODEL.name:
            is_unread |= in_other_scripts(texts)  # It can spell Russian or Greek, but has not learnt them.
        half = self._recipe.length // 2
        starts = Counter(tuple(reading.tokens[:half]) for reading in readings if reading.is_cut)
        return {
            _CUT: int(is_cut[rows].sum()),
            _SAME_START: sum(count for count in starts.values() if count > 1),
            UNREAD: int(is_unread.sum()),
        }

    def _embed_all(self, readings: Sequence[_Reading], threads: int) -> Array:
        # The longest go first, so that no thread is left alone with one at the end.
        order = np.argsort([-len(reading.tokens) for reading in readings])
        size = max(1, min(16, len(order) // (16 * threads)))
        groups = (order[start : start + size] for start in range(0, len(order), size))
        made = ordered_map(
            lambda group: [self._embed_one(readings[i].tokens) for i in group], groups, threads
        )
        return np.stack([vector for group in made for vector in group])[np.argsort(order)]

    def _embed_one(self, tokens: list[int]) -> Array:
        ids = np.array([tokens], np.int64)
        try:
            made = self._session.run([self._output], {name: _INPUTS[name](ids) for name in self._inputs})
        except Exception as error:
            raise self._unusable(f"it failed on a text ({' '.join(str(error).split())[:200]})") from error
        found: Array = np.atleast_1d(made[0][0]).astype(np.float32, copy=False)
        if found.ndim == 1:
            return found
        pooled = found[min(self._unpooled, len(found) - 1) :]
        return np.concatenate([_POOLINGS[mode](found if mode == "cls" else pooled) for mode in self._pooling])

    def _unusable(self, reason: str) -> InputError:
        return InputError(reason, "Use another model.", where=str(self.graph))


def _load_tokenizer(path: Path, length: int) -> tuple[Any, int]:
    """The tokenizer and its unknown token. It gives one token too many, which shows that a text was cut."""
    settings = json.loads(path.read_bytes())
    limit = {"direction": "Right", "max_length": length + 1, "strategy": "LongestFirst", "stride": 0}
    tokenizer = load_tokenizer(settings, limit)
    return tokenizer, find_unknown_token(tokenizer, settings)
