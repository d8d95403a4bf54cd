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
    return [name for name in outer if not _LABEL.fullmatch(name)] or outer or inner or lists


def is_label(name: str, values: Sequence[Any]) -> bool:
    """Its values are single words, or it has a label's name and they are a few words at most."""
    most_spaces = 2 if _LABEL.fullmatch(name) else 0
    # Many scripts are written without spaces, so only ASCII can be judged by them.
    short = [
        isinstance(v, str) and v.count(" ") <= most_spaces and (v.isascii() or len(v) < 12) for v in values
    ]
    return sum(short) > 0.9 * len(short)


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
