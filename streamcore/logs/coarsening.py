"""What is given up when a log has more templates than may be held.

Each step blanks or cuts off words only where very many templates differ, and keeps the fixed words.
What it has blanked bears a mark, which makes it blank the same in any template that comes later.
So a step gives the same on a log's parts, merged, as on the whole log, and every count stays exact.
"""

import numpy as np

from streamcore.compute.kernels import loop
from streamcore.items.columns import Array, Ragged
from streamcore.items.hashing import mix
from streamcore.logs.shapes import chain_hashes, number_values, same_shapes
from streamcore.logs.tokens import CROWDED, FIXED, REST, SORT_BITS, hash_templates, rows_with

CROWD = 200
"""How many different words, or different endings, make a place too crowded to keep."""

_HEADS = (24, 16, 12, 9, 7, 5, 4, 3, 2)
"""How many tokens of a crowded template each later step keeps. The last step keeps only severities."""
LAST_STEP = len(_HEADS) + 2


def coarsen(templates: Ragged, step: int) -> Ragged:
    """The templates after every step up to this one."""
    if step >= 1:
        templates = _blank_crowded_words(templates)
    for head in _HEADS[: max(0, step - 1)]:
        templates = _cut_crowded_endings(templates, head)
    if step >= LAST_STEP:
        severities = templates.values[templates.offsets[:-1]]
        tokens = np.column_stack([severities, np.full(len(templates), REST)])
        templates = Ragged(templates.kind, 2 * np.arange(len(templates) + 1), tokens.ravel())
    return templates


def step_taken(templates: Ragged) -> int:
    """The last step that has left its mark on any of the templates, or 0."""
    cuts = np.flatnonzero(templates.values == REST)
    if not len(cuts):
        return 1 if (templates.values == CROWDED).any() else 0
    shortest = (cuts - templates.offsets[rows_with(templates, REST)]).min()
    return 1 + sum(head >= shortest for head in _HEADS) + (1 if shortest == 1 else 0)


def _blank_crowded_words(templates: Ragged) -> Ragged:
    """Blank a word if a crowd of different ones follow the same beginning, in templates of one shape."""
    tokens = templates.values.copy()
    for places in same_shapes(templates, CROWD + 1, rows_with(templates, CROWDED)):
        beginnings = np.zeros(len(places), np.uint64)
        for column in places.T:
            words = tokens[column]
            if (words == words[0]).all():
                continue
            is_crowded = _is_crowded(beginnings, words, words == CROWDED)
            words[is_crowded] = CROWDED
            tokens[column] = words
            beginnings = chain_hashes(beginnings, words)
    return Ragged(templates.kind, templates.offsets, tokens)


def _cut_crowded_endings(templates: Ragged, head: int) -> Ragged:
    """Cut a template after `head` tokens if a crowd of different ones begin so. Fixed words stay."""
    beginnings = np.empty(len(templates), np.uint64)
    _hash_heads(templates.offsets, templates.values, head, beginnings)
    is_long = np.diff(templates.offsets) > head
    is_marked = np.zeros(len(templates), bool)
    is_marked[is_long] = templates.values[templates.offsets[:-1][is_long] + head] == REST
    is_crowded = is_long & _is_crowded(beginnings, hash_templates(templates), is_marked)
    return cut_templates(templates, np.where(is_crowded, head, -1))


def cut_templates(templates: Ragged, heads: Array) -> Ragged:
    """Template i keeps heads[i] tokens, then `REST`, and then each later fixed word once. -1 keeps all."""
    offsets = np.zeros(len(templates) + 1, np.int64)
    tokens = np.empty(len(templates.values) + len(templates), np.uint64)
    _cut(templates.offsets, templates.values, heads, offsets, tokens)
    return Ragged(templates.kind, offsets, tokens[: offsets[-1]])


def _is_crowded(beginnings: Array, endings: Array, is_marked: Array) -> Array:
    groups, firsts = number_values(beginnings)
    _, different = number_values(chain_hashes(beginnings, endings))
    is_crowded = np.bincount(groups[different], minlength=len(firsts)) > CROWD
    is_crowded[groups[is_marked]] = True
    return np.asarray(is_crowded[groups])


@loop
def _hash_heads(offsets: Array, tokens: Array, head: int, hashes: Array) -> None:
    for row in range(len(hashes)):
        digest = np.uint64(0)
        for at in range(offsets[row], min(offsets[row + 1], offsets[row] + head)):
            digest = mix(digest + tokens[at])
        hashes[row] = digest


@loop
def _cut(starts: Array, tokens: Array, heads: Array, offsets: Array, out: Array) -> None:
    size = 0
    for row in range(len(heads)):
        cut = starts[row + 1] if heads[row] < 0 else starts[row] + heads[row]
        for at in range(starts[row], cut):
            out[size] = tokens[at]
            size += 1
        if heads[row] >= 0:
            out[size] = REST
            size += 1
        tail = size
        for at in range(cut, starts[row + 1]):
            is_new = tokens[at] & np.uint64(2**SORT_BITS - 1) == FIXED
            for earlier in range(tail, size):
                is_new = is_new and out[earlier] != tokens[at]
            if is_new:
                out[size] = tokens[at]
                size += 1
        offsets[row + 1] = size
