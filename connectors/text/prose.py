"""Which columns of a record are its text, and that text as one string for a model to read."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from streamcore.items.columns import Ragged, gather, offsets_of, take

_LISTS = (list, tuple, np.ndarray)
_MAX_DEPTH = 64
_CHAT = re.compile(r"(?i)(.*\.)?(messages|conversations?)")
_LABEL = re.compile(
    r"(?i)(.*[ _.-])?(label|class|category|categories|intent|topic|tag|target|sentiment|type|split|source"
    r"|dataset|subset|lang|language|licen[cs]e|url|uri|link|path|file(name)?|hash|date|time(stamp)?)s?"
    r"([ _.-](name|text))?|.*_at"
)
_TIME = re.compile(
    r"(?i)(?=.*\d)(?:[\d\W年月日时時分秒]|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun)"
    r"[a-z]*+|utc|gmt|[a-z]{1,2}[sd]?t\b|[ap]m|st|nd|rd|th|[tz])++"
)
_IDEOGRAPH = re.compile("[\u3040-\u30ff\u3400-\u9fff]")  # Chinese and Japanese
_UNSPACED_LETTER = re.compile("[\u0e00-\u109f\u1780-\u17ff]")  # Thai, Lao, Tibetan, Burmese and Khmer
_SPEAKER_KEYS = ("role", "from")
_SPEECH_KEYS = ("content", "value", "text", "parts", "tool_calls")
_STANDING_ORDERS = ("system", "developer")
_LINE_ENDS = list(b"\r\n")
_SPACE_STARTS = [*range(ord(" ") + 1), 0xC2, 0xE1, 0xE2, 0xE3]
"""In UTF-8, every kind of white space starts with one of these bytes."""


def prose_columns(kinds: Mapping[str, str], head: Callable[[str], Sequence[Any]]) -> list[str]:
    """A chat if there is one. Otherwise the text columns, without labels and addresses if any other is left.

    A label would let the model see the answer, and an address means nothing to it. `kinds` says what each
    column holds, and `head` gives its first values. Nested columns, such as "meta.title", come last.
    """
    texts, lists = ([name for name in kinds if kinds[name] == kind] for kind in ("text", "strings"))
    inner = [name for name in texts if kinds.get(name.rpartition(".")[0]) == "record"]
    outer = [name for name in texts if name not in inner]
    for names in (outer, inner, lists):
        chats = [name for name in names if _CHAT.fullmatch(name)]
        if found := chats or [name for name in names if not is_label(name, head(name))]:
            return found
    return [name for name in outer if not has_label_name(name)] or outer or inner or lists


def telling_columns(names: Sequence[str], head: Callable[[str], Sequence[Any]]) -> list[str]:
    """Those of the prose columns that tell records apart by their meaning, or all if none does.

    Times, a few names that come again and again, and a text that all records share would only blur a vector.
    """
    for is_idle in (_is_time, _is_constant, _is_category):
        names = [name for name in names if not is_idle(head(name))] or names
    return list(names)


def has_label_name(name: str) -> bool:
    return bool(_LABEL.fullmatch(name))


def is_label(name: str, values: Sequence[Any]) -> bool:
    """Its values are single words, or it has a label's name and they are a few words at most."""
    return _are_short(values, 3 if has_label_name(name) else 1)


def _is_time(values: Sequence[Any]) -> bool:
    times = sum(
        isinstance(value, str) and len(value) < 50 and bool(_TIME.fullmatch(value)) for value in values
    )
    return times > 0.9 * len(values)


def _is_constant(values: Sequence[Any]) -> bool:
    return len(values) > 1 and len(set(map(text_of, values))) == 1


def _is_category(values: Sequence[Any]) -> bool:
    return _are_short(values, 3) and 3 * len(set(map(text_of, values))) <= len(values)


def _are_short(values: Sequence[Any], most_words: int) -> bool:
    short = sum(isinstance(value, str) and _count_words(value[:200]) <= most_words for value in values)
    return short > 0.9 * len(values)


def _count_words(text: str) -> int:
    """In scripts without spaces, a word is taken to be two or three ideographs, or six letters."""
    if text.isascii():
        return text.count(" ") + 1
    unspaced = len(_IDEOGRAPH.findall(text)) / 2.5 + len(_UNSPACED_LETTER.findall(text)) / 6
    return max(text.count(" ") + 1, round(unspaced))


def text_of(value: Any) -> str | None:
    """The strings within a value, one a line. None if it holds no value at all.

    Of a chat, it is what was said. The system prompt is left out unless it is all that there is: it is
    often the same in every record, and long enough to fill all that the model reads.
    """
    if not isinstance(value, str):
        strings = list(_strings(value, 0, False)) or list(_strings(value, 0, True))
        if not strings:
            return "" if isinstance(value, _LISTS) else None
        value = "\n".join(strings)
    # JSON can spell half of a surrogate pair, which no tokenizer takes.
    return str(value) if value.isascii() else value.encode(errors="replace").decode()


def line_texts(lines: Ragged) -> Ragged:
    """Each line's text, which is the line without its end."""
    starts = lines.offsets[:-1]
    stops = lines.offsets[1:].copy()
    rows = np.arange(len(lines))
    while len(rows):
        rows = rows[stops[rows] > starts[rows]]
        rows = rows[np.isin(lines.values[stops[rows] - 1], _LINE_ENDS)]
        stops[rows] -= 1
    offsets = offsets_of(stops - starts)
    return Ragged("strings", offsets, gather(lines.values, starts, offsets))


def decode_text(text: bytes) -> str:
    """A reader's text as a string. Half of a surrogate pair becomes "?", as it does in `text_of`."""
    try:
        return str(text_of(text.decode(errors="surrogatepass")))
    except UnicodeError:
        return text.decode(errors="replace")


def count_blank(texts: Ragged) -> int:
    """How many of the texts are empty, or hold only white space."""
    filled = np.flatnonzero(np.diff(texts.offsets))
    doubtful = filled[np.isin(texts.values[texts.offsets[filled]], _SPACE_STARTS)]
    spaces = sum(text.decode(errors="replace").isspace() for text in take(texts, doubtful).to_bytes())
    return len(texts) - len(filled) + int(spaces)


def _strings(value: Any, depth: int, everything: bool) -> Iterator[str]:
    if isinstance(value, str | bytes):
        yield value if isinstance(value, str) else value.decode(errors="replace")
    elif isinstance(value, (Mapping, *_LISTS, set, frozenset)):
        for inner in _within(value, depth, everything) if depth < _MAX_DEPTH else ():
            yield from _strings(inner, depth + 1, everything)
    elif everything and isinstance(value, Real) and value == value:
        yield str(value)


def _within(value: Any, depth: int, everything: bool) -> Any:
    if not isinstance(value, Mapping):
        return sorted(value, key=str) if isinstance(value, set | frozenset) else value
    if depth and not everything and any(key in value for key in _SPEECH_KEYS):
        speakers = [value[key] for key in _SPEAKER_KEYS if isinstance(value.get(key), str)]
        if any(speaker.lower() in _STANDING_ORDERS for speaker in speakers):
            return []
        if speakers or value.get("type") == "text":
            return [value[key] for key in _SPEECH_KEYS if key in value]
    is_picture = depth and re.match("(input_)?(image|audio|video|file)", str(value.get("type")))
    return [] if is_picture and not everything else value.values()
