"""Finding the variables that have no digit, by comparing templates with each other.

If templates differ in one place only, and that place takes several words, the words are names.
The outcome depends on the set of templates alone, and not on their order.
"""

from collections import defaultdict

import numpy as np

from streamcore.items.columns import Array, Ragged, take
from streamcore.logs.coarsening import cut_templates
from streamcore.logs.shapes import chain_hashes, number_values, same_shapes
from streamcore.logs.tokens import (
    BLANK,
    CROWDED,
    ERROR,
    KEYWORD,
    KIND,
    SORT_BITS,
    UNIT,
    VARIABLE,
    WORD,
    hash_kinds,
    hash_templates,
    keep_tokens,
    repeated_variables,
    sorts_of,
)

SEVERAL = 4
"""So many different words in one place are names."""
SEVERAL_IN_AN_ERROR = 8
"""To merge two errors that differ costs more than to list one twice."""
MANY = 12
"""Among so many names, a word that looks like a verb is a name too."""
VERY_MANY = 50
"""So many different words of any sort but the fixed ones are variables."""

_LONG_TEXT = 32
_HEAD_OF_TEXT = 4


def find_patterns(templates: Ragged) -> tuple[Ragged, Array]:
    """The templates with their names blanked, and for each the number of its pattern."""
    tokens = np.where(templates.values == CROWDED, VARIABLE, templates.values)
    names = np.empty(0, np.uint64)
    # A name may stand beside a variable. So templates are compared first with their variables apart, and
    # then with each run of variables as one.
    for joins_runs in (False, True):
        while True:
            blanks, found = _find_names(Ragged(KIND, templates.offsets, tokens), joins_runs, names)
            if not blanks.any():
                break
            tokens = _spread_names(templates, np.where(blanks, VARIABLE, tokens))
            names = np.union1d(names, found)
    blanked = _cut_free_text(Ragged(KIND, templates.offsets, tokens))
    numbers, _ = number_values(hash_kinds(blanked))
    return blanked, numbers


def _spread_names(original: Ragged, tokens: Array) -> Array:
    """What a place holds in some templates, it holds in all that have the same length and word before it.

    A line with many fields may be the only one with its mix of values, and so have none to be compared with.
    """
    lengths = np.diff(original.offsets)
    positions = np.arange(len(tokens)) - np.repeat(original.offsets[:-1], lengths)
    before = np.roll(tokens, 1)
    sites = (np.repeat(lengths, lengths) << 32 | positions).astype(np.uint64)
    places, _ = number_values(chain_hashes(before, sites))
    blanked = np.flatnonzero((tokens == VARIABLE) & (sorts_of(original.values) == WORD))
    _, different = number_values(chain_hashes(places[blanked].astype(np.uint64), original.values[blanked]))
    names = np.bincount(places[blanked[different]], minlength=len(tokens))[places]

    is_name_too = (sorts_of(tokens) == KEYWORD) & (names >= MANY)
    tokens = np.where(is_name_too, tokens - np.uint64(KEYWORD - WORD), tokens)
    is_value = (sorts_of(tokens) == WORD) & (sorts_of(before) == KEYWORD) & (names >= SEVERAL)
    return np.where(is_value, VARIABLE, tokens)


def _find_names(templates: Ragged, joins_runs: bool, names: Array) -> tuple[Array, Array]:
    """A mask of the tokens to blank, and those names, each hashed together with the token before it."""
    is_kept = ~repeated_variables(templates) if joins_runs else np.ones(len(templates.values), bool)
    compared = keep_tokens(templates, is_kept)
    numbers, firsts = number_values(hash_templates(compared))
    distinct = take(compared, firsts)
    in_context = chain_hashes(np.roll(distinct.values, 1), distinct.values)
    is_known = np.isin(in_context, names) | (sorts_of(distinct.values) == UNIT)

    is_name = np.zeros(len(distinct.values), bool)
    for places in same_shapes(distinct, at_least=2):
        words = distinct.values[places]
        found = _names_in_one_place(words, is_known[places])
        is_name[places] = found if found.any() else _names_in_several_places(words)

    # Each template takes the blanks of the distinct one that it equals.
    shifts = np.repeat(distinct.offsets[numbers] - compared.offsets[:-1], np.diff(compared.offsets))
    blanks = np.zeros(len(templates.values), bool)
    blanks[is_kept] = is_name[np.arange(len(shifts)) + shifts]
    return blanks, in_context[is_name & (np.roll(distinct.values, 1) != VARIABLE)]


def _names_in_one_place(words: Array, is_known: Array) -> Array:
    """`words` has a row for each template of one shape. A row loses one word at most: its surest name."""
    sorts = sorts_of(words)
    terms = _terms(words)
    wholes = terms.sum(axis=1)
    constants = np.count_nonzero(sorts[:, 1:] != BLANK, axis=1)
    several = SEVERAL_IN_AN_ERROR if int(words[0, 0]) >> SORT_BITS >= ERROR else SEVERAL
    best_size = np.zeros(len(words), np.int64)
    best_column = np.zeros(len(words), np.int64)
    for column in np.flatnonzero((words != words[0]).any(axis=0)):
        groups, firsts = number_values(wholes - terms[:, column])
        if len(firsts) == len(words):
            continue
        context = constants - (sorts[:, column] != BLANK)
        sizes = _evidence(groups, sorts[:, column], is_known[:, column], context, several)
        is_better = sizes > best_size
        best_size[is_better] = sizes[is_better]
        best_column[is_better] = column
    is_name = np.zeros(words.shape, bool)
    is_name[np.arange(len(words)), best_column] = best_size > 0
    return is_name


def _evidence(groups: Array, sorts: Array, is_known: Array, context: Array, several: int) -> Array:
    """Templates of one group differ only in the word at hand. The group's size where it is a name, or 0.

    `context` is how many other words a template has. With too few, the word at hand is the message itself.
    """

    def count(mask: Array) -> Array:
        return np.asarray(np.bincount(groups, mask).astype(np.int64)[groups])

    is_word = (sorts == WORD) | (sorts == UNIT)
    words = count(is_word)
    sizes = count(is_word | (sorts == KEYWORD))
    has_variable = count(sorts == BLANK) > 0
    is_likely = (words >= several) | has_variable | (is_known & (count(is_known) >= 2))
    is_name = is_word & is_likely & (context >= 2)
    is_name |= (words >= MANY) & (context >= 1)
    is_name |= sizes >= VERY_MANY
    return np.where(is_name & (sorts != BLANK), sizes, 0)


def _names_in_several_places(words: Array) -> Array:
    """In "mail from ann to bob", both names may be too rare for two templates to differ in only one.

    So blank all the words that few templates have, and keep the blanks where that makes many equal.
    """
    is_name = np.zeros(words.shape, bool)
    if len(words) < MANY:
        return is_name
    sorts = sorts_of(words)
    holders = np.full(words.shape, len(words))
    for column in np.flatnonzero((words != words[0]).any(axis=0)):
        numbers, _ = number_values(words[:, column])
        holders[:, column] = np.bincount(numbers)[numbers]
    few = 1
    while SEVERAL * few <= len(words) and not is_name.any():
        is_rare = (holders <= few) & (sorts == WORD)
        groups, _ = number_values(_terms(np.where(is_rare, VARIABLE, words)).sum(axis=1))
        sizes = np.bincount(groups)[groups]
        blanks = np.count_nonzero(is_rare, axis=1)
        context = np.count_nonzero(sorts[:, 1:] != BLANK, axis=1) - blanks
        is_sure = (sizes >= max(MANY, SEVERAL * few)) & (context >= 2 * blanks)
        is_sure |= (sizes >= max(VERY_MANY, SEVERAL * few)) & (context >= blanks)
        is_name = is_rare & is_sure[:, None]
        few *= 3
    return is_name


def _terms(words: Array) -> Array:
    """A hash of each word in its column. Their sum is a row's hash, from which any one can be taken out."""
    return chain_hashes(words, np.arange(words.shape[1], dtype=np.uint64))


def _cut_free_text(templates: Ragged) -> Ragged:
    """Long texts that begin alike and share little else, such as dumps of a request, are one pattern."""
    by_head: dict[bytes, list[int]] = defaultdict(list)
    tokens = templates.values
    offsets = templates.offsets
    for row in np.flatnonzero(np.diff(offsets) > _LONG_TEXT).tolist():
        template = tokens[offsets[row] : offsets[row + 1]]
        constants = np.flatnonzero(sorts_of(template) != BLANK)
        if np.count_nonzero(sorts_of(template) == WORD) > _LONG_TEXT:
            by_head[template[: constants[_HEAD_OF_TEXT - 1] + 1].tobytes()].append(row)
    heads = np.full(len(templates), -1)
    for rows in by_head.values():
        texts = take(templates, np.array(rows))
        texts = take(texts, number_values(hash_templates(texts))[1])
        if len(texts) >= SEVERAL:
            beginnings = texts.values[texts.offsets[:-1, None] + np.arange(np.diff(texts.offsets).min())]
            heads[rows] = np.argmin(np.append((beginnings == beginnings[0]).all(axis=0), False))
    return cut_templates(templates, heads)
