"""Which texts are written in another script than the Latin one."""

import numpy as np

from streamcore.compute.kernels import loop
from streamcore.items.columns import Array, Ragged, frozen

_VOTES = np.zeros(256, np.int8)
_VOTES[[*range(ord("A"), ord("Z") + 1), *range(ord("a"), ord("z") + 1)]] = -1
# The first bytes of Greek to Georgian and of Chinese, Japanese and Korean. Those of accented Latin letters,
# punctuation, symbols and emoji have no vote.
_VOTES[[*range(0xCE, 0xE2), *range(0xE3, 0xEE)]] = 1


def in_other_scripts(texts: Ragged) -> Array:
    """Which texts have more letters of other scripts than of the Latin alphabet."""
    votes = np.zeros(len(texts), np.int64)
    if texts.values.max(initial=0) >= 0xCE:
        _count_votes(texts.offsets, texts.values, frozen(_VOTES), votes)
    return votes > 0


@loop
def _count_votes(offsets: Array, text: Array, vote_of: Array, votes: Array) -> None:
    for row in range(len(votes)):
        total = 0
        for byte in text[offsets[row] : offsets[row + 1]]:
            total += vote_of[byte]
        votes[row] = total
