"""The stages of `against` in a stream, which has one pass. A run that cleans finds overlaps in its first.

Every job loads this file to ask if it is needed, so the compiled code is imported only when it is.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from streamcore.connectors.stages.base import Filter, Stage, StageOutput
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import BYTE_KINDS, Array, as_ragged, kind_of
from streamcore.objectives.choice import mask_of, wants
from streamcore.options import Options

if TYPE_CHECKING:
    from streamcore.connectors.stages.references import References


class DropOverlaps(Filter):
    """It compares what the reader gives: text, or else the objective's data."""

    def __init__(self, options: Options, embed: Stage | None = None) -> None:
        super().__init__(options)
        self._embed = embed

    @classmethod
    def settings(cls, options: Options) -> object:
        return (options.against, options.threshold) if options.against and not options.clean else None

    @cached_property
    def _references(self) -> "References":
        from streamcore.connectors.stages.references import References

        # With a model, the threshold is for the stage that follows it.
        is_before_model = self.options.embed and not self._embed
        return References(
            replace(self.options, threshold=None) if is_before_model else self.options, self._embed
        )

    def reasons(self, batch: Batch) -> Mapping[str, Array]:
        # Before a model, a reference of vectors has nothing to be compared with yet.
        may_differ = self.options.embed and not self._embed
        return {"overlap": self._references.overlapping(batch, must_compare=not may_differ)}


class DropSimilar(DropOverlaps):
    """It follows the model, and compares its vectors. `Job.from_options` gives it that model."""

    @classmethod
    def settings(cls, options: Options) -> object:
        return super().settings(options) if options.embed else None


class SplitWords(Stage):
    """Where `DropOverlaps` needs the text and no model follows, this makes the objective's data of it."""

    wants = "prose"

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        if options.mix or wants(options.objective) in ("objects", "vectors"):
            raise InputError(
                phrase("in a stream, {against} needs an objective that reads the same text"),
                "Use streamcore clean first, or select.",
            )

    @classmethod
    def settings(cls, options: Options) -> object:
        if options.embed or DropOverlaps.settings(options) is None:
            return None
        from streamcore.connectors.stages.references import Contents

        return all(Contents.from_bytes(each.content).texts is not None for each in options.against) or None

    def apply(self, batch: Batch) -> StageOutput:
        from streamcore.connectors.text.words import words
        from streamcore.logs.masking.templates import templates_of

        if kind_of(batch.data[0]) not in BYTE_KINDS:
            return StageOutput(batch)
        texts = as_ragged(batch.data[0])
        if wants(self.options.objective) == "log lines" or self.options.format == "log":
            return StageOutput(
                replace(batch, data=(templates_of(texts, mask_of(self.options.terms[0], self.options)),))
            )
        return StageOutput(replace(batch, data=(words(texts),)))
