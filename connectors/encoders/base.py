"""What every encoder provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from streamcore.connectors.text.prose import decode_text
from streamcore.items.columns import Array, Ragged


class Encoded(NamedTuple):
    """What an encoder makes of some texts."""

    vectors: Array
    """float32, with a row for each text. The stage that asked gives them length 1."""
    cut: int = 0
    """How many of the texts were longer than the model reads."""


class Encoder(ABC):
    """A loaded model. Any number of threads may use it at once.

    A text's vector must depend on nothing but the text, or the picks would depend on the batches.
    Its module is imported for every model, so it must leave heavy imports to `load`.
    """

    wants: ClassVar[str] = "prose"
    """What readers are to give it. See `ReaderOptions.gives`."""
    chunk_bytes: ClassVar[int | None] = 2**17
    """How much input to read at a time: some seconds of its work at most, so that progress shows and Ctrl-C
    is heard. A fast encoder says None, and gets as much as the memory allows."""

    @classmethod
    @abstractmethod
    def recognises(cls, model: str | None) -> bool:
        """Whether the model is of this kind. It is asked of a user's name for it, and of its identity."""

    @classmethod
    def identify(cls, model: str | None) -> str:
        """The model as NAME@VERSION. This is stored, and models with one version must give equal vectors."""
        return str(model)

    @classmethod
    def load(cls, identity: str) -> "Encoder":
        """The model, downloaded if need be."""
        return cls()

    @abstractmethod
    def encode(self, texts: Ragged, threads: int) -> Encoded:
        """`texts` is one buffer of UTF-8, in which some bytes may be invalid. It has at least one text."""

    @cached_property
    def width(self) -> int:
        """How many numbers a vector has."""
        return int(self.encode(Ragged.of_bytes([b""], "strings"), 1).vectors.shape[1])

    def count_cut(self, texts: Ragged) -> int:
        """The `cut` that `encode` would give, without the work of making vectors."""
        return 0

    def notices(self, cut: int) -> Iterator[str]:
        """What to tell the user after a run, in which `cut` texts were cut."""
        yield from ()


def distinct_strings(texts: Ragged) -> tuple[list[str], Array]:
    """Each different text once, and every text's place among them. A slow model need not see a text twice."""
    places: dict[bytes, int] = {}
    rows = [places.setdefault(text, len(places)) for text in texts.to_bytes()]
    return list(map(decode_text, places)), np.array(rows)
