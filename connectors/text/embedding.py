"""The step between reading and the engine that turns texts into vectors. All three runtimes take it."""

import hashlib
import os
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from streamcore.connectors.extras import require_extra
from streamcore.connectors.text import models
from streamcore.connectors.text.prose import text_of
from streamcore.errors import InputError, mention, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, Column, Ragged, as_array, kind_of
from streamcore.objectives.abilities import TakesExamples
from streamcore.objectives.base import Fault, OracleContext
from streamcore.objectives.choice import kind_named, wants
from streamcore.objectives.faults import faults
from streamcore.objectives.oracles import Oracle
from streamcore.options import Options
from streamcore.validation import OwnModel
from streamcore.validation import model as valid_model

if TYPE_CHECKING:
    from streamcore.connectors.text.onnx_encoder import OnnxEncoder

_OWN = "python:"
_PROBES = ["The river froze in January.", "How do I reset my password?", "def area(r): return pi * r * r"]
_loading = threading.Lock()


class StandIn(TakesExamples):
    """What readers are given for an objective, where a later step makes the data of the real one."""

    name = "stand-in"

    def oracle(self, column: Column, context: OracleContext) -> Oracle:
        raise NotImplementedError("only readers see a stand-in")

    def require_kind(self, column: Column) -> None:
        pass

    def check_options(self, options: Options) -> None:
        """Whether the options suit the objective is for the real one to say."""


class _Prose(StandIn):
    """Asks readers for the text columns, as they stand."""

    wants = "prose"


def with_model(options: Options) -> Options:
    """The options with the model named by its version too, and with cosine as the default metric."""
    if not options.embed and options.model is None:
        return options
    if options.mix:
        raise InputError(
            phrase("{embed:True} makes one vector of each record, so it cannot feed the parts of a {mix}"),
            "Store the vectors as a column, and name that in the mix.",
        )
    require_vector_objective(options, phrase("{embed:True}"))
    if options.model is None or type(options.model) is str:
        require_extra("embed", "onnxruntime", "tokenizers", "huggingface_hub", needed_by="embedding")
        model = models.identify(options.model or models.DEFAULT)
    else:
        model = options.model if isinstance(options.model, OwnModel) else own_model(options.model)
    return by_cosine(replace(options, embed=True, model=model))


def with_encoder(options: Options, model: Any) -> Options:
    """Stored options, with the model that they name given again: an object, or a folder that has moved."""
    given = with_model(replace(options, model=valid_model(mention("model"), model))).model
    if given.rpartition("@")[2] != str(options.model).rpartition("@")[2]:
        raise InputError(
            f"this was made with {options.model or 'no model'}, not with {given}", "Pass the same."
        )
    return replace(options, model=given)


def inheriting_model(options: Options, earlier: Options) -> Options:
    """For items that were embedded by `earlier` options: the same model, unless these ask for otherwise."""
    if not earlier.embed or options.embed or options.mix or wants(options.objective) not in (None, "vectors"):
        return options
    return by_cosine(replace(options, embed=True, model=earlier.model))


def require_vector_objective(options: Options, cause: str) -> None:
    if wants(options.objective) not in (None, "vectors"):
        name = kind_named(options.objective).name
        raise InputError(
            phrase("{} gives vectors, but {} does not measure distances between them", cause, name),
            phrase("Leave out {objective}."),
        )


def by_cosine(options: Options) -> Options:
    """With cosine as the metric, where the objective takes one and none was named."""
    if options.objective is not None and "metric" not in kind_named(options.objective).parameters:
        return options
    return replace(options, params={"metric": "cosine", **options.params})


def own_model(encoder: Any) -> OwnModel:
    """A caller's encoder. Its version comes from its vectors of a few texts, since it has no other."""
    marks: Any = None
    with suppress(Exception):  # It may know only the caller's own texts.
        vectors = _encoded(encoder, _PROBES)
        # Where the extremes lie does not change with a machine's rounding.
        marks = vectors.shape, vectors.argmax(axis=1).tolist(), vectors.argmin(axis=1).tolist()
    name = type(encoder).__name__
    model = OwnModel(f"{_OWN}{name}@{hashlib.sha256(repr((name, marks)).encode()).hexdigest()[:16]}")
    model.encoder = encoder
    return model


class Embedder:
    """Readers read by its `reading` options, and pass each batch through it. Without a model, it is idle."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self.reading = replace(options, objective=_Prose({}), params={}) if options.embed else options
        self.counts = Counter[str]()
        """How many texts were "cut" at the model's length, and how many were "empty"."""
        self._used = False
        self.rehearsing = False
        """For a pass that only counts and checks: every text gets the same vector, at next to no cost."""

    def __call__(self, batch: Batch) -> tuple[Batch, list[Fault]]:
        """The batch with vectors for its data, and the items that have none or that cannot be used."""
        if not self._options.embed or not len(batch):
            return batch, []
        texts = texts_of(batch)
        present = np.array([text is not None for text in texts])
        # Equal texts are embedded once.
        places = {text: place for place, text in enumerate(dict.fromkeys(text or "" for text in texts))}
        rows = np.array([places[text or ""] for text in texts])
        vectors, cut = self._embed(list(places))
        self.counts["cut"] += int(cut[rows].sum())
        self.counts["empty"] += sum(text is not None and not text.strip() for text in texts)
        lengths = np.sqrt(np.square(vectors, dtype=np.float64).sum(axis=1, keepdims=True))
        with np.errstate(invalid="ignore"):
            vectors = (vectors / np.where(lengths > 0, lengths, 1)).astype(np.float32)
        records = batch.data[0] if batch.records is None else batch.records
        batch = replace(batch, data=(vectors[rows],), records=records)
        return batch, [Fault(np.flatnonzero(~present), "the text is missing"), *faults(batch, self._options)]

    def load(self) -> None:
        """Fetch the model now, before a command's own progress bar would hide that of the download."""
        if self._options.embed and not self._options.model.startswith(_OWN):
            self._encoder()

    def notices(self) -> Iterator[str]:
        if cut := self.counts["cut"]:
            texts = "1 text was" if cut == 1 else f"{cut:,} texts were"
            length = self._encoder().files.length
            yield f"{texts} cut at the model's length of {length:,} tokens, so only the start counts."
        if empty := self.counts["empty"]:
            texts = "1 text is" if empty == 1 else f"{empty:,} texts are"
            yield f"{texts} empty. Empty texts share one vector, so one of them may be picked."
        if self._used and self._encoder().guesses_pooling:
            yield "the model has no 1_Pooling/config.json, so a text's vector is the mean of its tokens'."

    def _embed(self, texts: list[str]) -> tuple[Array, Array]:
        model = self._options.model
        if isinstance(model, OwnModel):
            return _encoded(model.encoder, texts), np.zeros(len(texts), bool)
        if model.startswith(_OWN):
            raise InputError(
                f"this selection was made with a Python object as its model ({model}), which is not stored",
                "Pass the same one to Selector.from_bytes, as model=.",
            )
        encoder, self._used = self._encoder(), True
        if self.rehearsing:
            vector = encoder.embed([""], 1)[0]
            return vector.repeat(len(texts), axis=0), np.array([encoder.tokens(text)[1] for text in texts])
        return encoder.embed(texts, self._options.threads)

    def _encoder(self) -> "OnnxEncoder":
        with _loading:
            return _loaded(self._options.model, os.getpid())


def texts_of(batch: Batch) -> list[str | None]:
    """Each item's text: its cells, or its whole record in a format without columns."""
    kind = kind_of(batch.data[0])
    if kind == "objects":
        return list(map(text_of, as_array(batch.data[0])))
    if kind in ("text", "log", "sets") and isinstance(batch.records, Ragged):
        return [record.decode(errors="replace").rstrip("\r\n") for record in batch.records.to_bytes()]
    raise InputError(
        phrase("{embed:True} reads text, but these items are numbers"), "Leave it out: they need no model."
    )


@lru_cache(2)
def _loaded(model: str, process: int) -> "OnnxEncoder":
    """A model is loaded once in each process. A forked one does not share its parent's."""
    from streamcore.connectors.text.onnx_encoder import OnnxEncoder

    return OnnxEncoder(models.model_files(model))


def _encoded(encoder: Any, texts: Sequence[str]) -> Array:
    made = encoder.encode(list(texts))
    vectors: Array = np.empty(0)
    with suppress(TypeError, ValueError):
        vectors = np.asarray(made.detach().cpu() if hasattr(made, "detach") else made, np.float32)
    if vectors.ndim != 2 or len(vectors) != len(texts) or not vectors.shape[1]:
        raise InputError(
            f"the model's encode() was given {len(texts):,} texts, and did not return as many vectors",
            "Make it return an array with a row for each text.",
        )
    return vectors
