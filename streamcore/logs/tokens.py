"""A log record as a template: a run of 64-bit tokens, in a `Ragged` column of the kind "template".

The first token holds the record's severity. Each later token is the hash of one word, or `VARIABLE`.
The three lowest bits of a token say how readily it may be taken for a variable.
Tokens are stored in states and in Kafka records. If they ever change, the kind needs a new name.
"""

import numpy as np

from streamcore.compute.kernels import inline, loop
from streamcore.items.columns import Array, Column, Ragged, as_ragged, offsets_of
from streamcore.items.hashing import mix

KIND = "template"
OLD_KIND = "log"
"""Stored items may be of this kind: hashes of a line's phrases, and last the hash of the whole line."""
SEVERITIES = ("routine", "warning", "error", "fatal")
ROUTINE, WARNING, ERROR, FATAL = range(4)

SORT_BITS = 3
WORD = 0
"""An ordinary word. It may turn out to be a name."""
KEYWORD = 1
"""A verb, a key, a small code or a part of a route. It is a variable only among very many others."""
FIXED = 2
"""A level, a status code, an exception's name or a word of failure. It is never a variable."""
UNIT = 3
"""Such as KB or ms. It varies with the number before it."""
BLANK = 4
"""No word at all: one of the next three tokens."""

VARIABLE = np.uint64(BLANK)
CROWDED = np.uint64(1 << SORT_BITS | BLANK)
"""Stands for a word that was blanked to save memory."""
REST = np.uint64(2 << SORT_BITS | BLANK)
"""Stands for all the words that were cut from the end of a template."""


@inline
def token_of(word: np.uint64, sort: int) -> np.uint64:
    return mix(word) << np.uint64(SORT_BITS) | np.uint64(sort)


@inline
def severity_token(severity: int) -> np.uint64:
    return np.uint64(severity << SORT_BITS | FIXED)


def as_templates(column: Column) -> Ragged:
    """The column itself, unless it holds old hashes. Then each line becomes one fixed word."""
    column = as_ragged(column)
    if column.kind == KIND or is_template(column).all():
        return column
    return one_word_templates(column.values[column.offsets[1:] - 1], column.kind)


def one_word_templates(words: Array, kind: str = KIND) -> Ragged:
    """For each of these numbers, a routine template that is equal only to that of the same number."""
    fixed = np.full(len(words), FIXED, np.uint64)
    tokens = np.column_stack([fixed, words << np.uint64(SORT_BITS) | fixed])
    return Ragged(kind, 2 * np.arange(len(words) + 1), tokens.ravel())


def is_template(column: Ragged) -> Array:
    """Which items start with a severity, as every template does."""
    if not len(column.values):
        return np.zeros(len(column), bool)
    firsts = column.values.take(column.offsets[:-1], mode="clip")
    is_severity = (sorts_of(firsts) == FIXED) & (firsts >> np.uint64(SORT_BITS) <= FATAL)
    return np.asarray(is_severity & (np.diff(column.offsets) > 0))


def sorts_of(tokens: Array) -> Array:
    return tokens.astype(np.uint8) & np.uint8(2**SORT_BITS - 1)


def severities_of(templates: Ragged) -> Array:
    return (templates.values[templates.offsets[:-1]] >> np.uint64(SORT_BITS)).astype(np.int64)


def rows_with(templates: Ragged, token: np.uint64) -> Array:
    """The row of each place at which the token stands."""
    return np.searchsorted(templates.offsets, np.flatnonzero(templates.values == token), side="right") - 1


def keep_tokens(templates: Ragged, mask: Array) -> Ragged:
    """The same templates, with only the tokens under the mask."""
    return Ragged(templates.kind, offsets_of(mask)[templates.offsets], templates.values[mask])


def repeated_variables(templates: Ragged) -> Array:
    """A mask of the variables that follow another variable. A unit counts as one."""
    is_variable = (templates.values == VARIABLE) | (sorts_of(templates.values) == UNIT)
    repeated = np.zeros(len(is_variable), bool)
    repeated[1:] = is_variable[1:] & is_variable[:-1]
    return repeated


def hash_kinds(templates: Ragged) -> Array:
    """As `hash_templates`, but a run of variables counts as one."""
    return hash_templates(keep_tokens(templates, ~repeated_variables(templates)))


def hash_templates(templates: Ragged) -> Array:
    """One number for each template, which is the same for equal templates."""
    hashes = np.empty(len(templates), np.uint64)
    _hash_templates(templates.offsets, templates.values, hashes)
    return hashes


@loop
def _hash_templates(offsets: Array, tokens: Array, hashes: Array) -> None:
    for row in range(len(hashes)):
        digest = np.uint64(0)
        for at in range(offsets[row], offsets[row + 1]):
            digest = mix(digest + tokens[at])
        hashes[row] = digest
