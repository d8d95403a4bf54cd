"""The order in which people are shown a log's patterns: what needs attention comes first."""

from collections.abc import Sequence
from typing import NamedTuple

from streamcore.logs.patterns import Pattern
from streamcore.logs.tokens import SEVERITIES

_BY_SEVERITY = {"Errors": ("fatal", "error"), "Warnings": ("warning",), "Routine": ("routine",)}
_BY_CHANGE = {"New": "new", "More frequent": "more", "Less frequent": "fewer", "Gone": "gone"}


class Section(NamedTuple):
    """Some patterns under one heading, each with its place in the list of all."""

    title: str
    patterns: list[tuple[int, Pattern]]

    @property
    def records(self) -> int:
        return sum(pattern.count for _, pattern in self.patterns)


def sections_by_severity(patterns: Sequence[Pattern]) -> list[Section]:
    """Among errors the fatal ones lead, and then the rarest, which are the easiest to miss."""
    sections = []
    for title, severities in _BY_SEVERITY.items():
        chosen = [pair for pair in enumerate(patterns) if pair[1].severity in severities and pair[1].count]
        if title == "Errors":
            chosen.sort(key=lambda pair: (pair[1].severity != "fatal", pair[1].count))
        if chosen:
            sections.append(Section(title, chosen))
    return sections


def sections_by_change(patterns: Sequence[Pattern]) -> list[Section]:
    """The patterns that stayed the same are left out. In each section the most severe lead."""
    sections = []
    for title, change in _BY_CHANGE.items():
        chosen = [pair for pair in enumerate(patterns) if pair[1].change == change]
        chosen.sort(key=lambda pair: -SEVERITIES.index(pair[1].severity))
        if chosen:
            sections.append(Section(title, chosen))
    return sections
