"""The stage that turns texts into vectors, and what a model means for the other options."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamcore.compute.kernels import sums
from streamcore.connectors.encoders import encoder_kind, load_encoder
from streamcore.connectors.encoders.base import Encoder
from streamcore.connectors.encoders.identity import ModelIdentity
from streamcore.connectors.skipping import among
from streamcore.connectors.stages.base import Stage, StageOutput
from streamcore.connectors.text.markup import strip_markup
from streamcore.connectors.text.prose import count_blank
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import BYTE_KINDS, Array, Ragged, as_ragged, concat, take
from streamcore.objectives.choice import kind_named, wants
from streamcore.objectives.faults import Fault, faults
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
        self.slow = kind.slow
        self._prompt = ModelIdentity.parse(str(options.model)).settings.get("prompt")

    @classmethod
    def settings(cls, options: Options) -> object:
        return options.model

    @property
    def encoder(self) -> Encoder:
        return self._own or load_encoder(str(self.options.model))

    def apply(self, batch: Batch) -> StageOutput:
        texts, counts = self.prepare(batch)
        vectors, unusable = self.make_vectors(texts, batch.keys, counts)
        return StageOutput(replace(batch, data=(vectors,)), unusable, counts)

    def prepare(self, batch: Batch) -> tuple[Ragged, Counter[str]]:
        """The texts as the model is given them, and what there is to say about them."""
        texts, pages = strip_markup(_texts_of(batch))
        counts = Counter({"texts": len(texts), "empty texts": count_blank(texts), "pages": pages})
        if self._prompt:
            texts = _put_before_each(self._prompt, texts)
        return texts, counts

    def make_vectors(self, texts: Ragged, keys: Array, counts: Counter[str]) -> tuple[Array, list[Fault]]:
        """The vectors, and the keys of those that cannot be used. It adds to `counts`."""
        encoded = self.encoder.encode(texts, self.options.threads)
        counts.update(encoded.counts)
        vectors = np.require(encoded.vectors, np.float32, ["C", "W"])
        _scale_to_unit(vectors)
        return vectors, among(keys, faults(Batch(keys, (vectors,)), self.options.without_roles()))

    def pending(self, texts: Ragged) -> Ragged:
        """Those of these prepared texts that the model would have to embed."""
        return texts

    def load(self) -> None:
        _ = self.encoder

    def for_counting(self) -> Stage:
        return _MeasureTexts(self.options, self._own)

    def notices(self, counts: Counter[str]) -> Iterator[str]:
        if counts["texts"]:
            yield from self.encoder.notices(counts)
        if pages := counts["pages"]:
            yield (
                "1 text was read without its markup."
                if pages == 1
                else f"{pages:,} texts were read without their markup."
            )
        if empty := counts["empty texts"]:
            texts = "1 text is" if empty == 1 else f"{empty:,} texts are"
            yield f"{texts} empty. Empty texts share one vector, so one of them may be picked."


class _MeasureTexts(Embed):
    """Counts as `Embed` does, and gives each item only the room that its vector will take."""

    def __init__(self, options: Options, own: Encoder | None = None) -> None:
        super().__init__(options, own)
        self.slow = False

    def apply(self, batch: Batch) -> StageOutput:
        texts, counts = self.prepare(batch)
        counts.update(self.encoder.count(texts))
        room = np.broadcast_to(np.float32(0), (len(batch), self.encoder.width))
        return StageOutput(replace(batch, data=(room,)), counts=counts)


def with_model(options: Options) -> Options:
    """The options with the model named by its version too, and with cosine as the default metric."""
    if not options.embed and options.model is None:
        if options.prompt is not None:
            raise InputError(phrase("{prompt} is for a model"), phrase("Pass {embed:True} or {model} too."))
        return options
    if options.mix:
        raise InputError(
            phrase("{embed:True} makes one vector of each record, so it cannot feed the parts of a {mix}"),
            "Store the vectors as a column, and name that in the mix.",
        )
    require_vector_objective(options, phrase("{embed:True}"))
    identity = encoder_kind(options.model).identify(options.model)
    if options.prompt:
        # It changes every vector, so it travels and is compared as a part of the model's version.
        identity = str(ModelIdentity.parse(identity).with_settings(prompt=options.prompt))
    return with_cosine(replace(options, embed=True, model=identity, prompt=None))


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


def _put_before_each(prompt: str, texts: Ragged) -> Ragged:
    both = concat([texts, Ragged.of_bytes([prompt.encode(errors="replace")], texts.kind)])
    order = np.full(2 * len(texts), len(texts))
    order[1::2] = np.arange(len(texts))
    pieces = as_ragged(take(both, order))
    return Ragged(texts.kind, pieces.offsets[::2], pieces.values)


@sums
def _scale_to_unit(vectors: Array) -> None:
    for vector in vectors:
        square = 0.0
        for i in range(len(vector)):
            square += np.float64(vector[i]) ** 2
        scale = 1 / np.sqrt(max(square, 1e-300))
        for i in range(len(vector)):
            vector[i] *= scale
