"""Dates and times that are written as text, as seconds."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, time

import numpy as np

ISO = "ISO"
_DAYS = (
    "%m/%d/%Y",
    "%d/%m/%Y",
    "%m/%d/%y",
    "%d/%m/%y",
    "%d.%m.%Y",
    "%m-%d-%Y",
    "%d-%m-%Y",
    "%Y/%m/%d",
    "%Y-%m",
)
_NAMED_DAYS = ("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y")
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_PATTERNS = (ISO, *(day + clock for day in _DAYS + _NAMED_DAYS for clock in _CLOCKS))


def patterns_of(texts: Sequence[str]) -> list[str]:
    """The patterns that fit every text. Where 01/02 has two meanings, the one with the closer dates leads."""
    if not texts or len(texts[0]) > 40 or not re.search(r"\d[-/.:, ]+\w", texts[0]):
        return []
    spans = {}
    for pattern in _PATTERNS:
        if not np.isnan(seconds(texts[0], pattern)):
            spans[pattern] = np.ptp([seconds(text, pattern) for text in texts])
    return sorted((pattern for pattern, span in spans.items() if not np.isnan(span)), key=spans.__getitem__)


def seconds(text: str, pattern: str) -> float:
    """Since 1970, or since midnight for a time alone. NaN if it does not fit. Without a zone, it is UTC."""
    text = text.strip()
    try:
        if pattern != ISO:
            moment = datetime.strptime(text, pattern)
        elif text[2:3] == ":":
            moment = datetime.combine(datetime(1970, 1, 1), time.fromisoformat(text))
        else:
            moment = datetime.fromisoformat(text.removesuffix(" UTC"))
    except ValueError:
        return np.nan
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
