"""A log's patterns as one page that needs nothing else. The wording is in patterns.html."""

from collections.abc import Sequence
from importlib.resources import files

import jinja2
from markupsafe import Markup

from streamcore.logs.patterns import Pattern
from streamcore.logs.sections import sections_by_change, sections_by_severity
from streamcore.logs.wording import MARK

_MOST_ROWS = 1000
_MOST_CHARACTERS = 20_000


def render_patterns(
    patterns: Sequence[Pattern], name: str, records_before: int | None, notices: Sequence[str]
) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, finalize=_visible, trim_blocks=True
    )
    environment.filters["number"] = "{:,}".format
    template = environment.from_string(files(__package__).joinpath("patterns.html").read_text("utf-8"))
    return template.render(
        name=name,
        records=sum(pattern.count for pattern in patterns),
        records_before=records_before,
        largest=max((pattern.count for pattern in patterns), default=0),
        changes=[] if records_before is None else sections_by_change(patterns),
        sections=sections_by_severity(patterns),
        notices=notices,
        mark=MARK,
        most_rows=_MOST_ROWS,
    )


def _visible(value: object) -> object:
    """Control characters would vanish or turn the text around. A stack trace keeps its lines."""
    if isinstance(value, Markup) or not isinstance(value, str):
        return value
    text = value.replace("\r\n", "\n")
    if len(text) > _MOST_CHARACTERS:
        text = text[:_MOST_CHARACTERS] + "…"
    return "".join(c if c.isprintable() or c in "\n\t" else c.encode("unicode_escape").decode() for c in text)
