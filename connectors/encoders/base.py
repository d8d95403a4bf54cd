"""What every encoder provides."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import ClassVar, NamedTuple

import numpy as np

from streamcore.connectors.text.prose import decode_text
from streamcore.errors import phrase
from streamcore.items.columns import Array, Ragged

UNREAD = "unread texts"
"""The count of texts in a language or a script that the model does not know."""


class Encoded(NamedTuple):
    """What an encoder makes of some texts."""

    vectors: Array
    """float32, with a row for each text. The stage that asked gives them length 1, in place."""
    counts: Mapping[str, int] = MappingProxyType({})
    """What the user may need to hear, such as how many texts were cut. The sums come back to `notices`."""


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
    slow: ClassVar[bool] = False
    """Whether it is a transformer, whose users should hear of a long wait and of the model "fast"."""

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

    def count(self, texts: Ragged) -> Mapping[str, int]:
        """The `counts` that `encode` would give, without the work of making vectors."""
        return {}

    def notices(self, counts: Counter[str]) -> Iterator[str]:
        """What to tell the user after a run."""
        if unread := counts[UNREAD]:
            yield phrase(
                "the model cannot read {}, and its vectors for such texts mean little. For other languages "
                "than English, pass {model:minishlab/potion-multilingual-128M}.",
                "1 text" if unread == 1 else f"{unread:,} texts",
            )


def distinct_strings(texts: Ragged) -> tuple[list[str], Array]:
    """Each different text once, and every text's place among them. A slow model need not see a text twice."""
    places: dict[bytes, int] = {}
    rows = [places.setdefault(text, len(places)) for text in texts.to_bytes()]
    return list(map(decode_text, places)), np.array(rows)


def are_mostly_unknown(known: Array, unknown: Array) -> Array:
    """From the counts of each text's tokens. One unknown token often stands for a whole word or phrase."""
    return np.asarray(2 * unknown > known)
