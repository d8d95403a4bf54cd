"""Texts to vectors with an ONNX model, on the CPU.

Each text goes through the model alone. A quantised model scales its numbers by the largest in the whole
batch, so in a batch a text's vector would depend on its neighbours. Alone, a text also needs no padding,
and a thread for each text keeps the cores as busy as a batch would.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from streamcore.compute.threads import ordered_map
from streamcore.connectors.encoders import models
from streamcore.connectors.encoders.base import Encoded, Encoder, distinct_strings
from streamcore.connectors.encoders.models import ModelFiles
from streamcore.connectors.extras import require_extra
from streamcore.errors import InputError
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
_CHARACTERS_A_TOKEN = 32
"""Far more than any real text has. It spares the tokenizer the rest of a book."""


class OnnxEncoder(Encoder):
    """A transformer from a Hugging Face repository or a folder."""

    def __init__(self, files: ModelFiles) -> None:
        import onnxruntime

        self.files = files
        settings = onnxruntime.SessionOptions()
        settings.intra_op_num_threads = 1
        settings.log_severity_level = 4
        try:
            self._tokenizer = _tokenizer(files)
            self._session = onnxruntime.InferenceSession(files.graph, settings, ["CPUExecutionProvider"])
        except Exception as error:  # Both libraries raise plain exceptions.
            raise self._unusable(f"it cannot be loaded ({' '.join(str(error).split())[:200]})") from error
        self._inputs = [given.name for given in self._session.get_inputs()]
        outputs = [made.name for made in self._session.get_outputs()]
        self._output = _POOLED if _POOLED in outputs else outputs[0]
        self._guesses_pooling = not files.pooling and self._output != _POOLED
        self._pooling = files.pooling or ("mean",)
        if strange := [*set(self._inputs) - _INPUTS.keys(), *set(self._pooling) - _POOLINGS.keys()]:
            raise self._unusable(f'it asks for "{min(strange)}", which streamcore does not provide')
        if files.has_layers_after_pooling and self._output != _POOLED:
            raise self._unusable("it has layers after its pooling that its ONNX file lacks")
        marked, bare = (self._tokenizer.encode("a", add_special_tokens=added).ids for added in (True, False))
        self._closing = marked[::-1].index(bare[-1])
        """How many special tokens end a text."""

    @classmethod
    def recognises(cls, model: str | None) -> bool:
        return True  # It is asked last, and `identify` explains a name that is no model.

    @classmethod
    def identify(cls, model: str | None) -> str:
        require_extra("embed", "onnxruntime", "tokenizers", "huggingface_hub", needed_by="embedding")
        return models.identify(model or models.DEFAULT)

    @classmethod
    def load(cls, identity: str) -> Encoder:
        return cls(models.model_files(identity))

    def encode(self, texts: Ragged, threads: int) -> Encoded:
        strings, rows = distinct_strings(texts)
        vectors, cut = self._embed_all(strings, threads)
        return Encoded(vectors[rows], int(cut[rows].sum()))

    def count_cut(self, texts: Ragged) -> int:
        strings, rows = distinct_strings(texts)
        cut = np.array([self.tokens(text)[1] for text in strings])
        return int(cut[rows].sum())

    def notices(self, cut: int) -> Iterator[str]:
        if cut:
            texts = "1 text was" if cut == 1 else f"{cut:,} texts were"
            length = self.files.length
            yield f"{texts} cut at the model's length of {length:,} tokens, so only the start counts."
        if self._guesses_pooling:
            yield "the model has no 1_Pooling/config.json, so a text's vector is the mean of its tokens'."

    def _embed_all(self, texts: Sequence[str], threads: int) -> tuple[Array, Array]:
        """A vector for each text, and whether the text was cut."""
        # The longest go first, so that no thread is left alone with one at the end.
        order = np.argsort([-len(text) for text in texts])
        size = max(1, min(16, len(texts) // (16 * threads)))
        groups = ([texts[i] for i in order[start : start + size]] for start in range(0, len(texts), size))
        made = ordered_map(lambda group: list(map(self._embed_one, group)), groups, threads)
        vectors, cut = zip(*(pair for group in made for pair in group), strict=True)
        back = np.argsort(order)
        return np.stack(vectors)[back], np.array(cut)[back]

    def tokens(self, text: str) -> tuple[list[int], bool]:
        """What the model reads of a text, and whether that is less than all of it."""
        length = self.files.length
        start = self.files.prompt + text[: _CHARACTERS_A_TOKEN * length]
        tokens = self._tokenizer.encode(start.lower() if self.files.lower_case else start).ids or [0]
        cut = len(tokens) > length or len(text) > _CHARACTERS_A_TOKEN * length
        if len(tokens) > length:
            del tokens[-1 - self._closing]
        return tokens, cut

    def _embed_one(self, text: str) -> tuple[Array, bool]:
        tokens, cut = self.tokens(text)
        ids = np.array([tokens], np.int64)
        try:
            made = self._session.run([self._output], {name: _INPUTS[name](ids) for name in self._inputs})
        except Exception as error:
            raise self._unusable(f"it failed on a text ({' '.join(str(error).split())[:200]})") from error
        found = made[0][0].astype(np.float32, copy=False)
        if found.ndim == 1:
            return found, cut
        return np.concatenate([_POOLINGS[mode](found) for mode in self._pooling]), cut

    def _unusable(self, reason: str) -> InputError:
        return InputError(reason, "Use another model.", where=str(self.files.graph))


def _tokenizer(files: ModelFiles) -> Any:
    from tokenizers import Tokenizer

    # One token too many shows that a text was cut. The file's settings work alike in all versions of the
    # library, and its methods do not.
    limit = {"direction": "Right", "max_length": files.length + 1, "strategy": "LongestFirst", "stride": 0}
    settings = json.loads(files.tokenizer.read_bytes()) | {"padding": None, "truncation": limit}
    tokenizer = Tokenizer.from_str(json.dumps(settings))
    return tokenizer.compile() if hasattr(tokenizer, "compile") else tokenizer
