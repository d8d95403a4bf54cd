"""Which columns of a table an objective reads, and as what. docs/reference/tables.md states the rules."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from difflib import get_close_matches
from typing import NamedTuple

from streamcore.connectors.tables import dates
from streamcore.connectors.tables.values import LISTS, Field
from streamcore.connectors.text.prose import has_label_name, is_label, prose_columns, telling_columns
from streamcore.errors import InputError, phrase
from streamcore.validation import Term

HEAD_ROWS = 1000
ITEM = "\0item"
"""The name of the one column of items that are not rows of a table."""

_INDEX = re.compile(
    r"(?i:|#|idx|index|row|(.*[ _.-])?(id|[ug]uid)|rowid|unnamed: ?\d+|__index_level_\d+__)|.*[a-z](Id|ID)"
)
_CONTENT = re.compile(
    r"(?i)(.*[ _.-])?(text|msg|message|body|content|prompt|sentence|question|conversation|image|audio)s?"
)
_VECTOR = re.compile(r"(?i)(.*[ _.-])?(emb|embedding|vec|vector)s?")
_SCALARS = ("number", "flag")
_LISTS = ("integers", "floats", "strings", "weights")
_UNFIT: dict[str | None, tuple[str, ...]] = {"vectors": ("strings", "weights"), "sets": ("floats",)}

_NUMERIC = (*_SCALARS, "category", "integers", "floats")
_TEXTUAL = ("prose", "wording", "log lines")
_LEAST_TEXT_LENGTH, _LEAST_VECTOR_WIDTH = 24, 32


class ColumnGroup(NamedTuple):
    """Some columns, read as one data column of a batch."""

    kind: str
    """ "numbers", "sets", "text", "weights", "objects", "log lines", or one of
    `ReaderOptions.gives`: "prose", "wording", "cells" or "nothing"."""
    columns: tuple[str, ...]
    widths: tuple[int | None, ...] = ()
    """For numbers: the length of each column's lists, or None where it holds one number a row."""
    single: bool = False
    readings: tuple[str, ...] = ()
    """With `all_columns`, how each is read: "number", "flag", "category", "prose" (a
    category only if its values come again), or the pattern of its dates."""
    mask: str = ""
    """For log lines: the pattern of further variable parts."""

    @property
    def spread(self) -> list[str]:
        """For each of its numbers, the column that it comes from."""
        return [
            name for name, width in zip(self.columns, self.widths, strict=True) for _ in range(width or 1)
        ]


class ColumnFinder:
    """Columns, as options name them."""

    def __init__(self, fields: Sequence[Field], named: bool) -> None:
        self._fields = fields
        self._named = named

    def find(self, wanted: str) -> Field:
        for form in (str, str.strip, lambda name: name.strip().casefold()):
            found = [field for field in self._fields if form(field.name) == form(wanted)]
            if len(found) == 1:
                return found[0]
            if found:
                alike = listed([field.name for field in found])
                raise InputError(f'"{wanted}" could be any of the columns {alike}', "Spell it exactly.")
        names = [field.name for field in self._fields]
        if names == [ITEM]:
            raise InputError(
                f'there is no column "{wanted}", since these items have no columns', "Leave it out."
            )
        if not self._named:
            raise InputError(
                f'there is no column "{wanted}"', f"With no header, give a position from 1 to {len(names)}."
            )
        hint = "".join(
            f" Did you mean {quoted(name)}?" for name in get_close_matches(wanted, names[:1000], 1)
        )
        raise InputError(f'there is no column "{wanted}".{hint} The columns are {listed(names, most=40)}.')


def automatic(fields: Sequence[Field], inner: Sequence[Field], wanted: str | None) -> list[Field]:
    """The one column of vectors, wherever it is nested; else what `default` finds, if it says anything."""
    if wanted in ("prose", "wording"):
        return default([*fields, *(field for field in inner if not field.in_list)], wanted)
    vectors = [field for field in (*fields, *inner) if _holds_vectors(field)]
    # An objective that was named keeps the one column of lists that it could always read.
    lists = [field for field in fields if field.kind in _LISTS and field.kind not in _UNFIT.get(wanted, ())]
    if len(vectors) == 1 and (wanted is None or (wanted in ("vectors", "rows") and len(lists) != 1)):
        return vectors
    chosen = default(fields, wanted) or default([field for field in inner if not field.in_list], wanted)
    if len(chosen) == 1 and len(fields) + len(inner) > 1 and wanted != "objects" and chosen[0].constant:
        other_fields = [field for field in fields if field != chosen[0]]
        other_inner = [field for field in inner if field != chosen[0]]
        better = automatic(other_fields, other_inner, wanted)
        if better and not (len(better) == 1 and better[0].constant):
            return better
        if chosen[0].kind in _SCALARS and len(chosen[0].head()) < HEAD_ROWS:
            problem = f"{subject(chosen[0].name)} has one value throughout, and no other column can be used"
            raise InputError(problem, phrase("Name one with {column}."))
    return chosen


def default(fields: Sequence[Field], wanted: str | None) -> list[Field]:
    """The one column of lists; else the numeric columns, where they are most; else the text columns."""
    if wanted == "objects" or [field.name for field in fields] == [ITEM]:
        return list(fields)
    fields = [field for field in fields if field.kind in _LISTS or not is_index(field.name)]
    if wanted in _TEXTUAL:
        by_name = {field.name: field for field in fields}
        prose = prose_columns({f.name: f.kind for f in fields}, lambda name: by_name[name].filled)
        if wanted in ("prose", "wording") and len(prose) > 1:
            prose = telling_columns(prose, lambda name: by_name[name].filled)
        return [field for field in fields if field.name in prose]
    categories = [field for field in fields if field.kind == "category"]
    fields = [field for field in fields if field.kind != "category"]
    lists, numeric, text = ([f for f in fields if f.kind in kinds] for kinds in (_LISTS, _SCALARS, ("text",)))
    fit = [field for field in lists if field.kind not in _UNFIT.get(wanted, ())]
    if len(fit) == 1:
        return fit
    flags = sum(field.kind == "flag" for field in fields)
    if numeric and (2 * (len(numeric) - flags) > len(fields) - flags or not (text or fit)):
        return numeric
    if wanted == "vectors" and (fit or numeric):
        text = [] if fit else numeric
    if len(lists) > 1 and not text:
        names = listed([field.name for field in lists])
        raise InputError(f"there are several columns of lists: {names}", phrase("Name one with {column}."))
    return text or lists or categories


def sure_text(fields: Sequence[Field], inner: Sequence[Field]) -> list[Field]:
    """The columns of text, if they are what the records are about. Two customers may share a name."""
    chosen = automatic(fields, inner, "wording")
    if all(field in chosen or is_index(field.name) for field in fields):
        return chosen

    def is_content(field: Field) -> bool:
        values = field.filled
        is_long = sum(
            len(str(value).encode(errors="replace")) for value in values
        ) >= _LEAST_TEXT_LENGTH * len(values)
        return bool(_CONTENT.fullmatch(field.name)) or (is_long and not is_label(field.name, values))

    return chosen if any(map(is_content, chosen)) else []


def sure_vectors(fields: Sequence[Field], inner: Sequence[Field]) -> list[Field]:
    """The one column of vectors, or so many columns of numbers that their direction tells rows apart."""
    vectors = [field for field in (*fields, *inner) if _holds_vectors(field)]
    if len(vectors) == 1:
        return vectors
    numbers = [field for field in fields if field.kind in _SCALARS and not is_index(field.name)]
    return numbers if len(numbers) >= _LEAST_VECTOR_WIDTH else []


def with_words_as_text(fields: list[Field], wanted: str | None, were_named: bool) -> list[Field]:
    """A column of numbers and words is text to an objective that reads text.

    Several that were not named are left alone, since a repeated header puts a word in every column.
    """
    is_mixed = all(field.kind == "text" or (field.kind in _SCALARS and field.has_words) for field in fields)
    if wanted in ("sets", *_TEXTUAL) and is_mixed and (were_named or len(fields) == 1):
        return [field._replace(kind="text") for field in fields]
    return fields


def part(fields: Sequence[Field], wanted: str | None, probabilistic: bool) -> ColumnGroup:
    names = tuple(field.name for field in fields)
    if wanted in _TEXTUAL and (numeric := [f.name for f in fields if f.kind in _NUMERIC]) == list(names):
        raise InputError(f"{subject(numeric[0])} holds numbers, but text is wanted", "Give it text.")
    if wanted in ("objects", "nothing", "cells", *_TEXTUAL):
        return ColumnGroup(wanted, names)
    meanings = {"number": "numbers", "flag": "numbers", "floats": "numbers", "strings": "sets"}
    meanings["category"] = "text"
    meanings["record"] = "weights" if probabilistic else "text"
    beside_numbers = any(field.kind in (*_SCALARS, "floats") for field in fields)
    meanings["integers"] = "numbers" if wanted == "vectors" or beside_numbers else "sets"
    kinds = {meanings.get(field.kind, field.kind): field.name for field in reversed(fields)}
    if names == (ITEM,) and fields[0].kind in ("other", *_SCALARS):
        raise InputError(
            "an item must be a string, a set, a list of integers, strings or floats, a 1-D array or a dict",
            "To select among single numbers, put each in a list of floats.",
        )
    if "other" in kinds:
        raise InputError(f"{subject(kinds['other'])} holds no numbers, text or lists", "Name another column.")
    if len(kinds) > 1 or ("weights" in kinds and len(names) > 1):
        held = " and ".join(f"{quoted(name)} holds {kind}" for kind, name in reversed(kinds.items()))
        raise InputError(
            f"{held}, so one objective cannot read them all",
            phrase("Name fewer columns, or use {all_columns:True} or {mix}."),
        )
    if "numbers" not in kinds:
        return ColumnGroup(next(iter(kinds)), names)
    widths = tuple(None if field.kind in _SCALARS else field.width for field in fields)
    if 0 in widths:
        raise InputError(
            f"{subject(names[widths.index(0)])} holds no vector in the first rows", "Remove those rows."
        )
    return ColumnGroup("numbers", names, widths, all(field.single for field in fields))


def standardised_columns(
    fields: Sequence[Field], wanted: str | None, named: bool
) -> tuple[ColumnGroup, list[str]]:
    """All these columns as one vector, less those that cannot be part of one, and what to say of that."""
    if wanted not in (None, "vectors"):
        problem = phrase(
            "{all_columns:True} turns the columns into vectors, but the other options need text or sets"
        )
        raise InputError(problem, "Leave it out.")
    readings = {}
    said = []
    for field in fields:
        if field.kind in ("number", "flag", "category") or _holds_vectors(field):
            readings[field] = "number" if field.kind == "floats" else field.kind
        elif field.kind in ("text", "other") and field.name != ITEM:
            filled = field.filled
            if patterns := dates.patterns_of(list(dict.fromkeys(map(str, filled)))):
                readings[field] = patterns[0]
                if len({pattern[:2] for pattern in patterns} & {"%d", "%m"}) == 2:
                    first = "day" if patterns[0].startswith("%d") else "month"
                    guess = f"{subject(field.name, named)} was read with the {first} first"
                    said.append(f"{guess}. If that is wrong, write its dates as 2024-12-31.")
            elif field.kind == "text" and not any(isinstance(value, list | tuple) for value in filled):
                readings[field] = "prose" if field.prose else "category"
    if not readings:
        raise InputError("no column holds numbers, categories or dates", phrase("Leave out {all_columns}."))
    if unused := [field.name for field in fields if field not in readings]:
        said.append(f"left out {subjects(unused, named)}, where no numbers, categories or dates were found.")
    widths = tuple(field.width if field.kind == "floats" else None for field in readings)
    return ColumnGroup("numbers", tuple(f.name for f in readings), widths, False, (*readings.values(),)), said


def warnings(fields: Sequence[Field], chosen: ColumnGroup, term: Term, wanted: str | None) -> Iterator[str]:
    """Where the rules go against what the columns' names suggest."""
    if wanted is not None:
        return
    content = [f.name for f in fields if f.kind not in _SCALARS and _CONTENT.fullmatch(f.name)]
    if content and None in chosen.widths and not term.columns:
        media = re.search("(?i)image|audio", content[0])
        hint = phrase(
            "To pick by it, turn it into vectors." if media else "To pick by it, name it with {column}."
        )
        yield phrase("{} was not used, but the numbers beside it were. {}", subject(content[0]), hint)
    if chosen.kind != "sets":
        return
    integers = (f.name for f in fields if f.kind == "integers" and f.name in chosen.columns)
    for name in filter(_VECTOR.fullmatch, integers):
        yield phrase("{} was read as sets. If it holds vectors, pass {objective:exemplars}.", subject(name))


def numbers_to_cover(chosen: ColumnGroup, wanted: str | None, named: bool) -> Iterator[str]:
    """Few columns of numbers are more likely codes, of which the user wants each, than amounts."""
    if wanted == "sets" and set(chosen.widths) == {None} and len(chosen.widths) <= 3:
        yield phrase(
            "in {}, a number only counts as zero or not, so different numbers are not told apart. "
            "To get a row for each, pass {group_column} and {per_group:1}.",
            subjects(list(chosen.columns), named),
        )


def left_out(fields: Sequence[Field], chosen: ColumnGroup, named: bool) -> Iterator[str]:
    """A notice of the columns that might have been used, if there are any."""
    if chosen.kind in ("objects", "nothing", "cells", "log lines"):
        return
    used = {*chosen.columns, *(name.partition(".")[0] for name in chosen.columns)}
    idle = [field for field in fields if field.name not in used and not is_index(field.name)]
    if chosen.kind in ("prose", "wording"):
        if names := [field.name for field in idle if field.kind == "text" and not has_label_name(field.name)]:
            yield phrase("left out {}. To read more, name each column with {column}.", subjects(names, named))
    elif names := [field.name for field in idle if field.kind != "other" or field.filled]:
        # Beside an embedding, the other columns are seldom features.
        more = "" if any(chosen.widths) else phrase(", or pass {all_columns:True} to use them all")
        hint = phrase("Choose columns with {column}{}.", more)
        yield phrase("left out {}. {}", subjects(names, named), hint)


def _holds_vectors(field: Field) -> bool:
    """Lists of decimals that have one length, unlike a model's scores for each word of a text."""
    if field.kind != "floats" or not field.usual or field.width < 2:
        return False
    lists = [value for value in field.head() if isinstance(value, LISTS)]
    return 10 * sum(len(value) == field.width for value in lists) >= 9 * len(lists)


def is_index(name: str) -> bool:
    return bool(_INDEX.fullmatch(name.strip()))


def unique(names: Iterable[str]) -> list[str]:
    """A repeated name gets a number, as in "x", "x.1"."""
    names = list(names)
    seen = Counter[str]()
    taken = set(names)
    for i, name in enumerate(names):
        while seen[name] and names[i] in taken:
            names[i] = f"{name}.{seen[name]}" if name.strip() else f"Unnamed: {i + seen[name] - 1}"
            seen[name] += 1
        seen[name] = seen[name] or 1
        taken.add(names[i])
    return names


def quoted(text: str) -> str:
    """For a message, which is one line."""
    return '"' + re.sub(r"[\r\n]+", " ", text) + '"'


def subject(name: str, named: bool = True) -> str:
    if name == ITEM:
        return "the item"
    return f"column {quoted(name)}" if named else f"column {name}"


def subjects(names: Sequence[str], named: bool = True) -> str:
    noun = "columns" if len(names) > 1 else "column"
    return f"{noun} {listed(names, named)}"


def listed(names: Sequence[str], named: bool = True, most: int = 12) -> str:
    """Names in quotes, or positions as ranges."""
    if named:
        shown = list(map(quoted, names))
    else:
        runs: list[list[int]] = []
        for position in map(int, names):
            if runs and runs[-1][1] == position - 1:
                runs[-1][1] = position
            else:
                runs.append([position, position])
        shown = [str(first) if first == last else f"{first}-{last}" for first, last in runs]
    text = ", ".join(shown[:most])
    return f"{text} and {len(shown) - most} more" if len(shown) > most else text
