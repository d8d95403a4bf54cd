"""What cleaning did, as one page that needs nothing else. The wording is in pairs_report.html."""

import re
from collections.abc import Mapping, Sequence
from difflib import SequenceMatcher
from importlib.resources import files
from itertools import groupby
from typing import Any, NamedTuple

import jinja2

from streamcore.connectors.text.words import UNSPACED

_TOKEN = re.compile(rf"{UNSPACED.pattern}|(?:(?!{UNSPACED.pattern})\w)+|\s+|.", re.DOTALL)
_MOST_COMPARED, _MOST_SHOWN, _CONTEXT = 4000, 900, 120
"""In tokens, and then in characters."""


class ShownRecord(NamedTuple):
    """A record, as the page names and quotes it."""

    name: str
    text: str


class ShownPair(NamedTuple):
    """A record, and the one that it was compared with. An outlier has none."""

    similarity: float
    record: ShownRecord
    match: ShownRecord | None


def render_pairs(facts: Mapping[str, Any], pairs: Mapping[str, Sequence[ShownPair]]) -> str:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters |= {"marked": _mark_differences, "visible": _make_visible}
    template = environment.from_string(files(__package__).joinpath("pairs_report.html").read_text("utf-8"))
    return template.render(facts, pairs=pairs)


def _mark_differences(text: str, other: str | None) -> list[tuple[str, bool]]:
    """Stretches of the text, and whether the other lacks each. Long stretches lose their middles."""
    tokens = _TOKEN.findall(text[: 8 * _MOST_COMPARED])[:_MOST_COMPARED]
    words = [place for place, token in enumerate(tokens) if token.isalnum()]
    differs = [False] * len(tokens)
    if other is not None:
        others = [
            token.casefold() for token in _TOKEN.findall(other[: 8 * _MOST_COMPARED]) if token.isalnum()
        ]
        matcher = SequenceMatcher(
            None, [tokens[place].casefold() for place in words], others[:_MOST_COMPARED]
        )
        for change, start, stop, _, _ in matcher.get_opcodes():
            if change != "equal" and stop > start:
                first, last = words[start], words[stop - 1]
                differs[first : last + 1] = [True] * (last + 1 - first)
    stretches = [
        ("".join(token for token, _ in run), is_different)
        for is_different, run in groupby(zip(tokens, differs, strict=True), key=lambda pair: pair[1])
    ]
    return stretches if len(text) <= _MOST_SHOWN else _abridge(stretches)


def _abridge(stretches: list[tuple[str, bool]]) -> list[tuple[str, bool]]:
    shown = []
    room = _MOST_SHOWN
    for text, is_different in stretches:
        short = text if len(text) <= 2 * _CONTEXT else f"{text[:_CONTEXT]} […] {text[-_CONTEXT:]}"
        shown.append((short, is_different))
        room -= len(short)
        if room < 0:
            return [*shown, (" […]", False)]
    return shown


def _make_visible(text: str) -> str:
    """Control characters would vanish or turn the text around, and lone surrogates cannot be written."""
    return "".join(c if c.isprintable() or c in "\n\t" else c.encode("unicode_escape").decode() for c in text)
