"""The cells of a table's column, as a column of a batch. This defines what each value means.

Every value gets a row, a stand-in if need be, and is judged by itself, so that nothing depends on batching.
A fault's reason lacks its subject: "is missing".
"""

import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import chain
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from streamcore.errors import phrase
from streamcore.items.columns import Array, Ragged, concat, offsets_of, take
from streamcore.items.hashing import MAX_DIGITS, elements
from streamcore.objectives.faults import Fault

MISSING = "is missing"
EMPTY = "is empty"
"""What CSV says instead, since it cannot tell a missing value from an empty one."""
MISSING_WORDS = ("", "NA", "N/A", "n/a", "NaN", "nan", "null", "NULL", "None", "?", "#N/A")
"""What stands for a missing category. A missing number has more spellings."""
SPREADSHEET_ERROR = r"#(?:N/A|DIV/0!|[A-Z]{3,5}[!?])"
NO_NUMBER = re.compile(rf"(?i)[-+]?nan|n/?a|<na>|nat|null|none|\\N|[-?.]?|{SPREADSHEET_ERROR}")
NUMBERS = (Real, Decimal, np.bool_)
LISTS = (list, tuple, np.ndarray)
SETS = (set, frozenset)
MAX_DEPTH = 64

_DECIMAL = "holds a decimal, but the first lists held only integers and were read as sets"


class Field(NamedTuple):
    """What a column holds, judged by its type or by its first values."""

    name: str
    kind: str
    """ "number", "flag" or "text"; a list of "integers", "floats" or "strings"; "weights" for a map to
    numbers, "record" for one with fixed names; "category" for integers that number classes; or "other"."""
    width: int = 1
    """The usual length of its lists."""
    single: bool = False
    """Whether float32 holds its numbers as they are."""
    head: Callable[[], Sequence[Any]] = tuple
    """Gives its first values. They are loaded only for the few questions that need them."""
    in_list: bool = False
    """Whether it is reached through a place in a list, as "data.0.embedding" is."""
    usual: bool = True
    """Whether most records have it, and only one of it."""
    varies: bool = False
    """Whether it is known to have other values later, whatever the first ones are."""
    has_words: bool = False
    """Whether some of its first values are text, though most are numbers or flags."""

    @property
    def filled(self) -> list[Any]:
        return [value for value in self.head() if not is_absent(value)]

    @property
    def constant(self) -> bool:
        first, *others = [repr(value) for value in self.filled] or [""]
        return bool(others) and not self.varies and all(other == first for other in others)

    @property
    def prose(self) -> bool:
        """Whether most of its values are more than a few words."""
        filled = self.filled
        return 2 * sum(not isinstance(value, str) or value.count(" ") > 2 for value in filled) > len(filled)


class _Unfit(Exception):
    """Why one value cannot be used, and perhaps a hint."""


class Cells:
    """A column of Python values. Its verbs are the protocol for every kind of column.

    Arrow, CSV and JSON have subclasses that do the same faster, and leave the rare case to this one.
    """

    def __init__(self, values: Sequence[Any]) -> None:
        self.values = values

    def __getitem__(self, rows: slice) -> "Cells":
        return Cells(self.values[rows])

    def objects(self) -> Array:
        return objects(self.values)

    def absent(self, rows: Array) -> Array:
        """Which of these rows say that their number is missing, and do not hold something else."""
        return np.array([is_absent(self.values[row]) for row in rows.tolist()], bool)

    def numbers(self) -> Array:
        """float64, with NaN for what is not a number."""
        with suppress(TypeError, OverflowError, ValueError):
            return np.frombuffer(array("d", self.values))
        return np.fromiter(map(_number, self.values), np.float64, len(self.values))

    def vectors(self, width: int) -> tuple[Array, list[Fault]]:
        def vector(value: Any) -> Array:
            if not isinstance(value, LISTS) or getattr(value, "ndim", 1) != 1:
                raise _Unfit("is not a list of numbers")
            if len(value) != width:
                raise _Unfit(wrong_width(len(value), width))
            return (
                value
                if isinstance(value, np.ndarray) and value.dtype.kind in "biuf"
                else Cells(list(value)).numbers()
            )

        if set(map(type, self.values)) <= set(LISTS):
            with suppress(ValueError, TypeError):
                matrix = np.array(self.values)
                if matrix.shape == (len(self.values), width) and matrix.dtype.kind in "biuf":
                    return matrix, []
        rows, faults = _convert_each(vector, self.values, np.zeros(width))
        return np.array(rows, np.float64).reshape(len(self.values), width), faults

    def sets(self) -> tuple[Ragged, list[Fault]]:
        def members(value: Any) -> list[str]:
            if not isinstance(value, LISTS + SETS) or getattr(value, "ndim", 1) != 1:
                raise _Unfit("is not a list or a set")
            return [_token(member) for member in value]

        if set(map(type, self.values)) <= {list, tuple, *SETS}:
            with suppress(TypeError, OverflowError, UnicodeError):
                return Ragged(
                    "sets", _offsets(self.values), _elements(list(chain.from_iterable(self.values)))
                ), []
        rows, faults = _convert_each(members, self.values, [])
        return Ragged("sets", _offsets(rows), _elements(list(chain.from_iterable(rows)))), faults

    def weights(self) -> tuple[Ragged, list[Fault]]:
        def pairs(value: Any) -> list[tuple[str, Any]]:
            if not isinstance(value, Mapping):
                raise _Unfit("is not a mapping from elements to numbers")
            return [(_token(key), weight) for key, weight in value.items()]

        rows, faults = _convert_each(pairs, self.values, [])
        keys, found = ([pair[side] for row in rows for pair in row] for side in (0, 1))
        return Ragged("sparse", _offsets(rows), _elements(keys), Cells(found).numbers()), faults

    def texts(self) -> tuple[Ragged, Array]:
        """UTF-8, and which values are missing. The text of a nested value is that of the strings in it."""
        with suppress(TypeError):
            return _utf8(self.values), np.zeros(len(self.values), bool)
        missing = np.fromiter(map(is_missing, self.values), bool, len(self.values))
        return _utf8(
            ["" if gone else _text(value) for value, gone in zip(self.values, missing, strict=True)]
        ), missing

    def plain_strings(self) -> Ragged | None:
        """The values as UTF-8, exactly as they are, or None unless every one is a string."""
        with suppress(TypeError):
            return _utf8(self.values)
        return None

    def labels(self) -> tuple[Array | Ragged, list[Fault]]:
        """int64 if all are integers. Otherwise their text, of the kind "strings" if all were strings."""

        def label(value: Any) -> str:
            if isinstance(value, (*LISTS, *SETS, Mapping)):
                raise _Unfit("is not a single value")
            if isinstance(value, NUMBERS) and (isinstance(value, Integral) or _number(value).is_integer()):
                return str(int(value))  # type: ignore[arg-type]
            return _text(value)

        with suppress(TypeError, OverflowError):
            return np.frombuffer(array("q", self.values), np.int64), []
        found, faults = _convert_each(label, self.values, "")
        numeric = any(isinstance(value, NUMBERS) and not is_missing(value) for value in self.values)
        return _utf8(found, "bytes" if numeric else "strings"), faults


def field(name: str, values: Sequence[Any]) -> Field:
    """The kind of most of the values, so that a stray one is a fault and does not change the meaning."""
    return _judge_kind(name, values)._replace(head=lambda: values)


def _judge_kind(name: str, values: Sequence[Any]) -> Field:
    by_kind = defaultdict(list)
    for value in values:
        if not is_missing(value):
            by_kind[_kind(value)].append(value)
    if "number" in by_kind and all(map(is_absent, by_kind.get("text", ()))):
        by_kind.pop("text", None)
    kind = max(by_kind, key=lambda kind: len(by_kind[kind]), default="other")
    if kind != "list":
        single = all(isinstance(value, np.float32) for value in by_kind[kind])
        has_words = any(np.isnan(_number(text)) and not is_absent(text) for text in by_kind.get("text", ()))
        return Field(name, kind, single=single, has_words=has_words)
    lists = by_kind[kind]
    width = usual([len(value) for value in lists])
    arrays = [value for value in lists if isinstance(value, np.ndarray) and value.dtype.kind in "biuf"]
    if 2 * len(arrays) > len(lists):
        return Field(name, "floats", width, all(a.dtype.kind == "f" and a.itemsize <= 4 for a in arrays))
    if 2 * sum(isinstance(value, SETS) for value in lists) > len(lists):
        return Field(name, "strings", width)
    inner = [{_list_kind(type_) for type_ in set(map(type, value))} for value in lists if len(value)]
    if 2 * sum("text" in kinds for kinds in inner) > len(inner):
        return Field(name, "text" if any(map(_strings_in, lists)) else "other")
    if 2 * sum("strings" in kinds for kinds in inner) > len(inner):
        return Field(name, "strings", width)
    return Field(name, "floats" if any("floats" in kinds for kinds in inner) else "integers", width)


def usual(lengths: Sequence[int]) -> int:
    """The commonest length above 0, and of equally common ones the first."""
    counts: dict[int, int] = defaultdict(int)
    for length in filter(None, lengths):
        counts[length] += 1
    return max(counts, key=counts.__getitem__, default=0)


def is_missing(value: Any) -> bool:
    nan = isinstance(value, float | np.floating) and value != value
    return value is None or bool(nan) or type(value).__name__ in ("NAType", "NaTType")


def is_absent(value: Any) -> bool:
    """Whether it is missing, or is a word for a missing number."""
    return bool(NO_NUMBER.fullmatch(value.strip())) if isinstance(value, str) else is_missing(value)


def stack_lists(flat: Array, lengths: Array, width: int, missing: Array) -> tuple[Array, list[Fault]]:
    """A matrix from lists whose numbers lie end to end. The first of another length speaks for them all."""
    fit = lengths == width
    if fit.all():
        return flat.reshape(-1, width), []
    matrix = np.zeros((len(lengths), width), flat.dtype)
    matrix[fit] = flat[np.repeat(fit, lengths)].reshape(-1, width)
    wrong = np.flatnonzero(~fit & ~missing)
    faults = [Fault(wrong, wrong_width(length, width)) for length in lengths[wrong[:1]].tolist()]
    return matrix, [Fault(np.flatnonzero(missing), MISSING), *faults]


def wrong_width(found: int, width: int) -> str:
    noun = "number" if found == 1 else "numbers"
    return f"has {found} {noun}, but the other vectors have {width}"


def side_by_side(parts: Sequence[Ragged]) -> Ragged:
    """Each item's values from all the columns."""
    if len(parts) == 1:
        return parts[0]
    order = np.arange(len(parts) * len(parts[0])).reshape(len(parts), -1).T.ravel()
    joined = take(concat(parts), order)
    return Ragged(joined.kind, joined.offsets[:: len(parts)], joined.values)


def objects(values: Sequence[Any]) -> Array:
    return np.fromiter(values, object, len(values))


def integer_elements(integers: Array) -> Array:
    """Each stands for itself, unless it is so long that `hashing.element` would hash its digits."""
    found = integers.astype(np.int64, copy=False).view(np.uint64)
    if integers.min(initial=0) > -(10**MAX_DIGITS) and integers.max(initial=0) < 10**MAX_DIGITS:
        return found
    text = _utf8(list(map(str, integers.tolist())))
    return elements(text.offsets, text.values)


def _convert_each(
    convert: Callable[[Any], Any], values: Sequence[Any], blank: Any
) -> tuple[list[Any], list[Fault]]:
    converted = []
    unfit = defaultdict(list)
    for row, value in enumerate(values):
        try:
            if is_missing(value):
                raise _Unfit(MISSING)
            converted.append(convert(value))
        except _Unfit as why:
            converted.append(blank)
            unfit[why.args].append(row)
    return converted, [Fault(np.array(rows), *why)._replace(skippable=True) for why, rows in unfit.items()]


def _kind(value: Any) -> str:
    if isinstance(value, LISTS + SETS):
        return "list" if getattr(value, "ndim", 1) == 1 else "other"
    kinds = (("text", (str, bytes)), ("flag", (bool, np.bool_)), ("number", NUMBERS), ("record", Mapping))
    return next((kind for kind, types in kinds if isinstance(value, types)), "other")


def _list_kind(type_: type) -> str:
    kinds = (("strings", (str, bytes)), ("integers", (Integral, type(None))), ("floats", NUMBERS))
    return next((kind for kind, types in kinds if issubclass(type_, types)), "text")


def _number(value: Any) -> float:
    if isinstance(value, NUMBERS) or (isinstance(value, str) and "_" not in value):
        with suppress(ValueError, OverflowError):
            return float(value)
    return np.nan


def _token(member: Any) -> str:
    if isinstance(member, str | bytes):
        return _text(member)
    if is_missing(member):
        raise _Unfit("holds a missing value")
    if not isinstance(member, NUMBERS):
        raise _Unfit("holds something that is neither an integer nor a string")
    if not (isinstance(member, Integral) or _number(member).is_integer()):
        raise _Unfit(_DECIMAL, phrase("If they are vectors, pass {objective:exemplars}."))
    return str(int(member))  # type: ignore[arg-type]


def _elements(members: list[Any]) -> Array:
    if members and isinstance(members[0], str):
        text = _utf8(members)
        return elements(text.offsets, text.values)
    return integer_elements(np.frombuffer(array("q", members), np.int64))


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return " ".join(_strings_in(value)) if isinstance(value, (*LISTS, Mapping)) else str(value)


def _strings_in(value: Any, depth: int = MAX_DEPTH) -> list[str]:
    if not isinstance(value, (*LISTS, Mapping)) or not depth:
        return [value] if isinstance(value, str) else []
    parts = value.values() if isinstance(value, Mapping) else value
    return [text for part in parts for text in _strings_in(part, depth - 1)]


def _utf8(strings: Sequence[str], kind: str = "strings") -> Ragged:
    joined = "".join(strings)
    if joined.isascii():
        return Ragged(kind, _offsets(strings), np.frombuffer(joined.encode(), np.uint8))
    return Ragged.of_bytes([text.encode(errors="surrogatepass") for text in strings], kind)


def _offsets(values: Sequence[Any]) -> Array:
    return offsets_of(np.fromiter(map(len, values), np.int64, len(values)))
