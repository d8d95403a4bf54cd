"""The stage that turns texts into vectors, and what a model means for the other options."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamcore.connectors.encoders import encoder_kind, load_encoder
from streamcore.connectors.encoders.base import Encoder
from streamcore.connectors.skipping import among
from streamcore.connectors.stages.base import Stage, StageOutput
from streamcore.connectors.text.prose import count_blank
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import BYTE_KINDS, Array, Ragged
from streamcore.objectives.choice import kind_named, wants
from streamcore.objectives.faults import faults
from streamcore.options import Options


class Embed(Stage):
    """Gives each item the vector of its text, with length 1."""

    costly = True

    def __init__(self, options: Options, own: Encoder | None = None) -> None:
        """`own` is the caller's own model. Any other is loaded by its name, in each process that needs it."""
        super().__init__(options)
        self._own = own
        kind = encoder_kind(options.model)
        self.wants = kind.wants
        self.chunk_bytes = kind.chunk_bytes

    @classmethod
    def settings(cls, options: Options) -> object:
        return options.model

    @property
    def encoder(self) -> Encoder:
        return self._own or load_encoder(str(self.options.model))

    def apply(self, batch: Batch) -> StageOutput:
        texts = _texts_of(batch)
        encoded = self.encoder.encode(texts, self.options.threads)
        batch = replace(batch, data=(_scale_to_unit(encoded.vectors),))
        unusable = among(batch.keys, faults(batch, self.options))
        return StageOutput(batch, unusable, _counts(texts, encoded.cut))

    def load(self) -> None:
        _ = self.encoder

    def for_counting(self) -> Stage:
        return _MeasureTexts(self.options, self._own)

    def notices(self, counts: Counter[str]) -> Iterator[str]:
        if counts["texts"]:
            yield from self.encoder.notices(counts["cut texts"])
        if empty := counts["empty texts"]:
            texts = "1 text is" if empty == 1 else f"{empty:,} texts are"
            yield f"{texts} empty. Empty texts share one vector, so one of them may be picked."


class _MeasureTexts(Embed):
    """Counts as `Embed` does, and gives each item only the room that its vector will take."""

    def apply(self, batch: Batch) -> StageOutput:
        texts = _texts_of(batch)
        room = np.broadcast_to(np.float32(0), (len(batch), self.encoder.width))
        return StageOutput(replace(batch, data=(room,)), counts=_counts(texts, self.encoder.count_cut(texts)))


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
    identity = encoder_kind(options.model).identify(options.model)
    return with_cosine(replace(options, embed=True, model=identity))


def with_earlier_model(options: Options, earlier: Options) -> Options:
    """For items that were embedded by `earlier` options: the same model, unless these ask for otherwise."""
    if not earlier.embed or options.embed or options.mix or wants(options.objective) not in (None, "vectors"):
        return options
    return with_cosine(replace(options, embed=True, model=earlier.model))


def with_cosine(options: Options) -> Options:
    """With cosine as the metric, where the objective takes one and none was named."""
    if options.objective is not None and "metric" not in kind_named(options.objective).parameters:
        return options
    return replace(options, params={"metric": "cosine", **options.params})


def require_vector_objective(options: Options, cause: str) -> None:
    if wants(options.objective) not in (None, "vectors"):
        name = kind_named(options.objective).name
        raise InputError(
            phrase("{} gives vectors, but {} does not measure distances between them", cause, name),
            phrase("Leave out {objective}."),
        )


def _texts_of(batch: Batch) -> Ragged:
    """A reader that has no text to give, such as one of an array, gives what it has."""
    column = batch.data[0]
    if not isinstance(column, Ragged) or column.kind not in BYTE_KINDS:
        problem = phrase("{embed:True} reads text, but these items are numbers")
        raise InputError(problem, "Leave it out: they need no model.")
    return column


def _counts(texts: Ragged, cut: int) -> dict[str, int]:
    return {"texts": len(texts), "cut texts": cut, "empty texts": count_blank(texts)}


def _scale_to_unit(vectors: Array) -> Array:
    lengths = np.sqrt(np.square(vectors, dtype=np.float64).sum(axis=1, keepdims=True))
    with np.errstate(invalid="ignore"):
        scaled: Array = vectors / np.where(lengths > 0, lengths, 1)
    return scaled.astype(np.float32)
