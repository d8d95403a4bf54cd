"""A sparse row a line: a label, and then index:value pairs."""

import re
from collections.abc import Iterator

import numpy as np

from streamcore.connectors.files.inputs import Chunk, Head, Input
from streamcore.connectors.formats.base import Format, Layout, Parsed
from streamcore.connectors.formats.numeric_roles import role_from_numbers
from streamcore.connectors.formats.scanning.decimals import decimals, elements_of
from streamcore.connectors.formats.scanning.tokens import COMMENT, DIGITS, Tokens, pieces, tokenise
from streamcore.errors import mention, phrase
from streamcore.items import hashing
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, Column, Ragged, offsets_of
from streamcore.objectives.faults import Fault, rows_where
from streamcore.roles import NO_CLASS, VALUE_ROLES, Holds, Role

_NUMBER = rb"[-+]?+(?:(?:\d++\.?+\d*+|\.\d++)(?:e[-+]?+\d++)?+|nan|inf(?:inity)?+)"
_ROW = re.compile(
    rb"(?i)(?:%b(?:,%b)*+(?:\s++|$))?+(?:(?:\d++|qid):%b(?:\s++|$))*+(?:#.*)?" % ((_NUMBER,) * 3)
)
_PAIR = re.compile(rb"[^#]*\d:")
_INDEX = re.compile(rb"(?<!\S)0*(\d+):")
_COLON = ord(":")
_WIDEST = 2**16


class Libsvm(Format):
    """A sparse row a line."""

    is_reusable = True

    @classmethod
    def recognises(cls, head: Head) -> bool:
        return all(map(_ROW.fullmatch, head.records)) and any(map(_PAIR.match, head.records))

    def examine(self, input: Input, first: Format | None) -> None:
        for role, name in self.options.roles.items():
            if role in VALUE_ROLES and name.strip().lower() not in ("label", "1"):
                hint = phrase("In libsvm, {} can name only label.", mention(role.option))
                raise input.error(f'there is no column "{name}"', hint)
        allowed = [role.option for role in VALUE_ROLES]
        # The label is never a feature, so excluding it asks for what is done anyway.
        if all(name.strip().lower() == "label" for name in self.options.exclude_column):
            allowed.append("exclude_column")
        self.refuse_columns(*allowed)
        self._width = 0
        """For an objective that wants vectors, their length."""
        if self.options.wants() == "vectors":
            self._width = first._width if isinstance(first, Libsvm) else _width(input)
        self.layout = Layout(self.name, "libsvm, all features")

    def fits(self, content: bytes) -> bool:
        return not self._width and super().fits(content)  # As vectors, short lines are not small.

    def chunks(self, start: int, stop: int | None) -> Iterator[Chunk]:
        # A short line makes as long a vector as any other.
        size = 4 * self.options.read_bytes // max(4, self._width)
        return self.input.chunks(start, stop, max(1, size), self.cut, self.text)

    def parse(self, chunk: Chunk) -> Parsed:
        tokens = _without_remarks(tokenise(chunk.data, ":", spans=True))
        text = tokens.text
        (starts, stops) = tokens.spans.T
        is_index = text.take(stops, mode="clip") == _COLON
        is_value = text.take(starts - 1, mode="clip") == _COLON
        paired = np.zeros(len(starts), bool)
        paired[:-1] = is_index[:-1] & (starts[1:] == stops[:-1] + 1)
        sound = np.where(is_value, np.roll(paired, 1) & ~is_index, paired)
        firsts = tokens.offsets[:-1]
        labelled = ~is_index[firsts] & ~is_value[firsts]
        sound[firsts[labelled]] = True

        paired &= ~_is_query(tokens)
        unsigned = (tokens.kinds <= DIGITS) & (text[starts] != ord("-"))
        indices = np.flatnonzero(paired)
        numbers = decimals(text, tokens.spans.take(indices + 1, axis=0))
        rows = Ragged("sparse", offsets_of(paired)[tokens.offsets], _features(tokens, indices), numbers)
        misfits = tokens.rows_of(~sound | (paired & ~unsigned))
        hint = phrase("Fix the record, name another {format}.")
        faults = [Fault(misfits, "a libsvm row must be a label and then index:value pairs", hint, True)]

        labels = np.where(labelled, decimals(text, tokens.spans[firsts]), np.nan)
        # Several labels, such as 1,4, are no number, but they do start as one.
        wordy = labelled & np.isnan(labels) & ~np.isin(text[starts[firsts]], list(b"0123456789+-."))
        if self.options.format is None:
            faults.append(
                Fault(np.flatnonzero(wordy), "the label of this libsvm row is not a number", hint, True)
            )
        roles: dict[Role, Column] = {}
        for role in self.options.roles:
            classes = np.where(np.isnan(labels), tokens.values[firsts], elements_of(labels))
            if role.holds is Holds.CLASS:
                roles[role] = np.where(labelled, classes, np.uint64(NO_CLASS))
            elif role.holds is Holds.CATEGORY:
                roles[role] = classes
                reason = f"the row has no label to name its {role.name}"
                faults.append(Fault(np.flatnonzero(~labelled), reason))
            else:
                roles[role] = role_from_numbers(role, labels)[0]
        if self._width:
            reason = f"this index is too large, since the first rows were read as vectors of {self._width}"
            room = "Add the last feature to the first row, as INDEX:0."
            faults.append(Fault(rows_where(rows, rows.values >= self._width), reason, room, True))
        batch = Batch(
            np.empty(len(tokens), np.int64),
            (_dense(rows, self._width) if self._width else rows,),
            records=tokens.records(),
        ).with_roles(roles)
        return Parsed(batch, tokens.lines, tokens.numbers, faults)

    def measure(self, chunk: Chunk) -> tuple[int, int]:
        tokens = tokenise(chunk.data, ":")
        return len(tokens), tokens.lines


def _width(input: Input) -> int:
    """The format declares none, so it is a power of two with room for rare features that come later."""
    indices = (index for line in input.head.records for index in _INDEX.findall(line.partition(b"#")[0]))
    top = max((int(index[:19]) for index in indices), default=0)
    if top > _WIDEST:
        raise input.error(
            f"feature indices reach {top:,}, but a vector may have at most {_WIDEST:,} numbers",
            phrase("Pass {objective:features}."),
        )
    return 1 << (top * 3 // 2 + 1).bit_length()


def _dense(rows: Ragged, width: int) -> Array:
    assert rows.weights is not None
    fits = rows.values < width
    numbers = np.repeat(np.arange(len(rows)), np.diff(rows.offsets))
    places = numbers[fits] * width + rows.values[fits].astype(np.int64)
    return (
        np.bincount(places, rows.weights[fits], len(rows) * width)
        .astype(float, copy=False)
        .reshape(-1, width)
    )


def _without_remarks(tokens: Tokens) -> Tokens:
    """A row may end with a comment."""
    if tokens.kinds.max(initial=0) < COMMENT:
        return tokens
    seen = offsets_of(tokens.kinds == COMMENT)
    return tokens.keep(seen[1:] == np.repeat(seen[tokens.offsets[:-1]], np.diff(tokens.offsets)))


def _is_query(tokens: Tokens) -> Array:
    """The "qid" of a ranking file's qid:7 is no feature."""
    name = Ragged.of_bytes([b"qid"])
    found: Array = tokens.values == hashing.elements(name.offsets, name.values)[0]
    return found


def _features(tokens: Tokens, indices: Array) -> Array:
    """Index 007 is feature 7. An index too long to be its own element is hashed."""
    features = tokens.values[indices]
    odd = np.flatnonzero(tokens.kinds[indices] == DIGITS)
    if len(odd):
        spelt = pieces(tokens.text, *tokens.spans[indices[odd]].T).to_bytes()
        plain = Ragged.of_bytes(digits.lstrip(b"0") or b"0" for digits in spelt)
        features[odd] = hashing.elements(plain.offsets, plain.values)
    return features
