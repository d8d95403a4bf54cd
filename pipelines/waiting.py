"""The notice that embedding will take long. It comes at the start, while the user can still act."""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from contextvars import ContextVar

import numpy as np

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


def foretell_wait(stage: Embed, batches: Iterator[Batch], share_read: Callable[[int], float]) -> None:
    """Read some of the texts, time the model on a sample of them, and say so if all would take long.

    `share_read` says how much of the input has been read, given the number of records so far.
    """
    samples = []
    count = 0
    size = 0
    share = 1.0
    deadline = time.monotonic() + _READING_SECONDS
    with suppress(InputError):  # The run itself will say what is wrong.
        for batch in filter(None, batches):
            texts = stage.pending(stage.prepare(batch)[0])
            count += len(texts)
            size += len(texts.values)
            samples.append(_choose(texts, 8 * _SAMPLE))
            if time.monotonic() > deadline:
                share = share_read(int(batch.keys[-1]) + 1) or 1.0
                break
    if size / share < _FEW_BYTES:
        return
    seconds = count / share / _measure_rate(stage, as_ragged(concat(samples)))
    if seconds > LONG_WAIT:
        about = f"{count:,}" if share == 1 else f"about {_round(count / share):,}"
        _tell(f"embedding {about} texts will take about {_in_words(seconds)}")


class ForetellPipe(Stage):
    """A pipe's length is not known, so this gives the model's speed once the input proves not to be small."""

    def __init__(self, embed: Embed) -> None:
        super().__init__(embed.options)
        self._embed = embed
        self._size = 0

    def apply(self, batch: Batch) -> StageOutput:
        if self._size < _FEW_BYTES:
            texts = self._embed.pending(self._embed.prepare(batch)[0])
            self._size += len(texts.values)
            if self._size >= _FEW_BYTES:
                seconds = 100_000 / _measure_rate(self._embed, texts)
                _tell(f"embedding takes about {_in_words(seconds)} for every 100,000 texts like these")
        return StageOutput(batch)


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


def _tell(estimate: str) -> None:
    notice = phrase(
        "{}. {model:fast} is over a hundred times faster, and picks nearly as well in English.", estimate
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
