"""The notice that embedding will take long. It comes at the start, while the user can still act."""

import math
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar

import numpy as np

from streamcore.connectors.source import Source
from streamcore.connectors.stages.base import Stage, StageOutput
from streamcore.connectors.stages.embed import Embed
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Ragged, as_ragged, concat, take

LONG_WAIT = 120
"""In seconds."""
_READING_SECONDS = 0.5
_TIMING_SECONDS = 0.4
_FEW_BYTES = 2**16
"""No model takes long over so little text."""
_SAMPLE = 16
"""How many texts to keep of each batch, at least, and to time at once for each thread."""

listener: ContextVar[Callable[[str], None]] = ContextVar("listener", default=warnings.warn)
"""Who is told. A command puts its terminal here."""


def foretell_files(stage: Embed, source: Source, place: str = "") -> None:
    """Read some of the texts, time the model on a sample of them, and say so if all would take long.

    `source` is a reader of the files' texts, apart from the run's own. `place` ends the estimate.
    """
    samples = []
    count = 0
    size = 0
    share = 1.0
    deadline = time.monotonic() + _READING_SECONDS
    with suppress(InputError):  # The run itself will say what is wrong.
        for batch in filter(None, source.batches()):
            texts = stage.pending(stage.prepare(batch)[0])
            count += len(texts)
            size += len(texts.values)
            samples.append(_choose(texts, 8 * _SAMPLE))
            if time.monotonic() > deadline and source.bytes_total and source.bytes_read:
                share = min(1, source.bytes_read / source.bytes_total)
                break
        if size / share >= _FEW_BYTES:
            total = count if share == 1 else _round(count / share)
            _tell_if_long(total, _measure_rate(stage, as_ragged(concat(samples))), place)


class ForetellStream(Stage):
    """For an input that cannot be read ahead. It times the model once the input proves not to be small."""

    def __init__(self, embed: Embed, total: int | None = None) -> None:
        """`total` is the number of records, if that is known."""
        super().__init__(embed.options)
        self._embed = embed
        self._total = total
        self._size = 0

    def apply(self, batch: Batch) -> StageOutput:
        if self._size < _FEW_BYTES:
            texts = self._embed.pending(self._embed.prepare(batch)[0])
            batches_like_it = self._total // len(batch) if self._total else 1
            self._size += len(texts.values) * max(1, batches_like_it)
            if self._size >= _FEW_BYTES:
                self._foretell(_measure_rate(self._embed, texts))
        return StageOutput(batch)

    def _foretell(self, rate: float) -> None:
        if self._total:
            _tell_if_long(self._total, rate)
        else:
            _tell(f"embedding takes about {_in_words(100_000 / rate)} for every 100,000 texts like these")


def _measure_rate(stage: Embed, texts: Ragged) -> float:
    """Texts a second."""
    texts = _choose(texts, len(texts))
    threads = stage.options.threads
    encoder = stage.encoder
    encoder.encode(as_ragged(take(texts, slice(1))), 1)  # The first call is slow.
    done = 0
    step = 2 * threads
    start = time.perf_counter()
    while done < len(texts) and time.perf_counter() - start < _TIMING_SECONDS:
        some = as_ragged(take(texts, slice(done, done + step)))
        encoder.encode(some, threads)
        done += len(some)
        step = min(2 * step, _SAMPLE * threads)
    return done / (time.perf_counter() - start)


def _choose(texts: Ragged, most: int) -> Ragged:
    return as_ragged(take(texts, np.random.default_rng(0).permutation(len(texts))[:most]))


def _tell_if_long(total: int, rate: float, place: str = "") -> None:
    if total / rate > LONG_WAIT:
        _tell(f"embedding some {total:,} texts will take about {_in_words(total / rate)}{place}")


def _tell(estimate: str) -> None:
    notice = phrase(
        "{}. {model:fast} is about a hundred times faster, and picks nearly as well in English.", estimate
    )
    listener.get()(notice)


def _round(number: float) -> int:
    """To two digits."""
    return int(round(number, 1 - int(math.log10(max(number, 1)))))


def _in_words(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{round(seconds / length)} {unit}"
    return f"{round(seconds)} seconds"
