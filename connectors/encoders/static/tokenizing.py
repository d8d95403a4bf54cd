"""A static model's tokenizer, and where a text may be cut into words without changing its tokens.

Tokenizing is most of a static model's work, and words repeat. So texts are cut into words, and each
different word is tokenized once. That is exact only for some tokenizers, so each is tried on awkward texts.
"""

import re
from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from streamcore.connectors.encoders.tokenizer_files import find_unknown_token, load_tokenizer
from streamcore.items.columns import Array, frozen, offsets_of

EDGE = 256
"""It stands for the byte before a text, and for the byte after it."""

_WHITESPACE = b" \t\n\r"
# In UTF-8, the first and last bytes of what a normaliser may turn into a space, such as a no-break space.
_MAY_START_A_SPACE = (*range(ord(" ") + 1), 0xC2, 0xE2, 0xE3, 0xEF)
_MAY_END_A_SPACE = (*range(ord(" ") + 1), 0xA0)
_PROBES = (
    "The quick brown fox, it's said, jumped (twice!) over 1234 lazy dogs .",
    "  Two  spaces,\ta tab\nand \r\n  new lines  end here ",
    "New York City is in the United States of America",
    "Ünïcödé straße ΟΔΟΣ привет мир 你好 世界 สวัสดี ครับ 🙂 ok",
    "def f(x):\n    return x + 1  # a - b",
)
# A token that holds a space after its start, as SentencePiece, byte-level BPE or plain text spell it.
_SPANS_WORDS = re.compile(r"[^▁ĠĊĉč\s][▁Ġ ]")


class Cuts(NamedTuple):
    """A text is cut at a byte in `at`, unless the byte before is in `not_after` or the next in `not_before`.

    The byte at a cut belongs to neither word. Each is a mask over the 256 bytes and `EDGE`.
    """

    at: Array
    not_after: Array
    not_before: Array

    @staticmethod
    def of(at: bytes, not_after: Sequence[int] = (), not_before: Sequence[int] = ()) -> "Cuts":
        every_byte = np.arange(EDGE + 1)
        return Cuts(*(frozen(np.isin(every_byte, list(each))) for each in (at, not_after, not_before)))

    def split(self, text: str) -> list[str]:
        """The plain definition of what the kernel in `words.py` does."""
        data = [EDGE, *text.encode(), EDGE]
        words = [bytearray()]
        for before, byte, after in zip(data, data[1:], data[2:], strict=False):
            if self.at[byte] and not self.not_after[before] and not self.not_before[after]:
                words.append(bytearray())
            else:
                words[-1].append(byte)
        return [word.decode() for word in words if word]


AT_WHITESPACE = Cuts.of(_WHITESPACE)
NOWHERE = Cuts.of(b"")


class WordTokenizer:
    """Gives the tokens of many words at once."""

    def __init__(self, settings: dict[str, Any], fold_case: bool = False) -> None:
        """`settings` are the contents of a tokenizer.json."""
        self._tokenizer = load_tokenizer(settings)
        self._fold_case = fold_case
        self._added = settings.get("added_tokens") or []
        self.unknown = find_unknown_token(self._tokenizer, settings)
        self._separator = self._find_separator()

    @cached_property
    def size(self) -> int:
        """One more than the largest token."""
        return 1 + int(max(self._tokenizer.get_vocab().values()))

    def tokenize(self, words: list[str]) -> tuple[Array, Array]:
        """The offsets of each word's tokens, and the tokens."""
        if self._fold_case:
            words = list(map(str.lower, words))
        if self._separator is not None:
            # One call for all the words takes half the time of a call for each.
            content, token = self._separator
            tokens = np.array(self._encode(content.join(words)), np.int32)
            breaks = np.flatnonzero(tokens == token)
            if len(breaks) == len(words) - 1:
                starts = breaks - np.arange(len(breaks))
                return np.concatenate([[0], starts, [len(tokens) - len(breaks)]]), np.delete(tokens, breaks)
        each = list(map(self._encode, words))
        return offsets_of(np.array(list(map(len, each)))), np.fromiter(chain.from_iterable(each), np.int32)

    def exact_cuts(self) -> Cuts:
        """The most cuts that leave every text with the tokens that it has as a whole."""
        if any(map(_SPANS_WORDS.search, self._tokenizer.get_vocab())):
            return NOWHERE
        # To SentencePiece, a space counts when it is beside another, a special token or an end of the text.
        added = [token["content"].encode() for token in self._added]
        not_after = [EDGE, *_MAY_END_A_SPACE, *(token[-1] for token in added)]
        not_before = [EDGE, *_MAY_START_A_SPACE, *(token[0] for token in added)]
        at_lone_spaces = Cuts.of(b" ", not_after, not_before)
        probes = [*_PROBES, *(f"one {token['content']} two" for token in self._added[:20])]
        for cuts in (AT_WHITESPACE, at_lone_spaces):
            if all(self._encode_each(cuts.split(text)) == self._encode(text) for text in probes):
                return cuts
        return NOWHERE

    def _encode(self, text: str) -> list[int]:
        tokens: list[int] = self._tokenizer.encode(text, add_special_tokens=False).ids
        return tokens

    def _encode_each(self, words: Sequence[str]) -> list[int]:
        return list(chain.from_iterable(map(self._encode, words)))

    def _find_separator(self) -> tuple[str, int] | None:
        """A special token that can stand between words without changing their tokens."""
        words = [*_PROBES, *" ".join(_PROBES).split()]
        for added in self._added[:5]:
            content = added["content"]
            token = self._tokenizer.token_to_id(content)
            expected = [each for word in words for each in (*self._encode(word), token)][:-1]
            if token != self.unknown and self._encode(content.join(words)) == expected:
                return content, token
        return None
