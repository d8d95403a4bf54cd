"""The transform that users know as `Embed`. Within streamcore, that name is the stage's."""

from collections.abc import Callable, Iterator
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.utils.windowed_value import WindowedValue

from streamcore.errors import InputError
from streamcore.pipelines.beam.transforms import display_options
from streamcore.pipelines.job import Job

_TEXTS_AT_ONCE = 1024


class EmbedElements(beam.PTransform):  # type: ignore[misc]
    """From each element to a pair of the element and its text's vector, which has length 1.

    The vectors are those of `streamcore.embed`. Elements keep their times and their windows.

    >>> import apache_beam as beam
    >>> from streamcore.pipelines.beam import Embed
    >>> with beam.Pipeline("FnApiRunner") as pipeline:
    ...     pairs = pipeline | beam.Create(["red fox"]) | Embed(model="fast")
    ...     _ = pairs | beam.MapTuple(lambda text, vector: print(text, vector.shape))
    red fox (256,)
    """

    def __init__(
        self, *, item: Callable[[Any], str] | None = None, model: Any = None, prompt: str | None = None
    ) -> None:
        """Check the options, before the pipeline runs.

        Args:
            item: A function from an element to its text. By default the element is the text.
            model: As for `streamcore.embed`. Each worker loads it once.
            prompt: What to put before each text, for a model that wants it.
        """
        super().__init__()
        self._job = Job.for_python(k=1, embed=True, model=model, prompt=prompt)
        self._item = item

    def default_label(self) -> str:
        return "Embed"

    def display_data(self) -> dict[str, Any]:
        return display_options(self._job.options)

    def expand(self, pcoll: Any) -> Any:
        return pcoll | "Embed" >> beam.ParDo(_EmbedTogether(self._job, self._item))


class _EmbedTogether(beam.DoFn):  # type: ignore[misc]
    """`beam.BatchElements` would do, but for losing the elements' times."""

    def __init__(self, job: Job, item: Callable[[Any], str] | None) -> None:
        self._job = job
        self._item = item

    def start_bundle(self) -> None:
        self._waiting: list[WindowedValue] = []

    def process(
        self, element: Any, time: Any = beam.DoFn.TimestampParam, window: Any = beam.DoFn.WindowParam
    ) -> Iterator[Any]:
        self._waiting.append(WindowedValue(element, time, [window]))
        if len(self._waiting) >= _TEXTS_AT_ONCE:
            yield from self.finish_bundle()

    def finish_bundle(self) -> Iterator[Any]:
        waiting = self._waiting
        self._waiting = []
        if not waiting:
            return
        texts = [text_of(each.value, self._item) for each in waiting]
        vectors = np.concatenate([batch.vectors for batch in self._job.converter().convert(texts, 0)])
        for each, vector in zip(waiting, vectors, strict=True):
            yield each.with_value((each.value, vector))


def text_of(element: Any, item: Callable[[Any], Any] | None) -> str:
    text = element if item is None else item(element)
    if not isinstance(text, str):
        raise InputError(f"{text!r:.60} is not a text", "Pass item=, a function from an element to its text.")
    return text
