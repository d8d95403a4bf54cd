"""Web pages as the text that a reader sees. Their markup would fill all that a model reads."""

import html
import re

import numpy as np

from streamcore.connectors.text.prose import decode_text
from streamcore.items.columns import Ragged, as_ragged, concat, take

_TAGS = (
    "html|head|body|meta|link|title|script|style|div|span|p|a|img|br|h[1-6]|[uo]l|table|section|article|main"
)
_PAGE = re.compile(rb"(?:\xef\xbb\xbf)?\s*<(?:!doctype html|!--|\?xml|(?:%s)[\s/>])" % _TAGS.encode(), re.I)
# Each kind may end where the text does, so that no search starts twice over the rest of a broken page.
_MARKUP = re.compile(
    rb"<(script|style|svg|template)[\s>].*?(?:</\1\s*>|\Z)|<!--.*?(?:-->|\Z)|<!\[CDATA\[|]]>|<[a-z/!?][^<>]*>",
    re.I | re.S,
)
_INLINE = re.compile(rb"</?(?:a|b|i|u|em|strong|span|code|su[bp])\b", re.I)
_MAY_START_A_PAGE = np.isin(np.arange(256), list(b"< \t\r\n\xef"))


def strip_markup(texts: Ragged) -> tuple[Ragged, int]:
    """The texts without markup, and how many had some.

    Only a text that starts as HTML or XML does is changed, so a question about a tag keeps that tag.
    """
    filled = np.flatnonzero(np.diff(texts.offsets))
    candidates = filled[_MAY_START_A_PAGE[texts.values[texts.offsets[filled]]]]
    data = texts.values.data
    pages = {}
    for row in candidates.tolist():
        text = data[texts.offsets[row] : texts.offsets[row + 1]]
        if _PAGE.match(text) and (visible := _visible_text(bytes(text))):
            pages[row] = visible
    if not pages:
        return texts, 0
    order = np.arange(len(texts))
    order[list(pages)] = len(texts) + np.arange(len(pages))
    both = concat([texts, Ragged.of_bytes(pages.values(), texts.kind)])
    return as_ragged(take(both, order)), len(pages)


def _visible_text(page: bytes) -> bytes:
    bare = _MARKUP.sub(lambda found: b"" if _INLINE.match(found[0]) else b" ", page)
    text = decode_text(bare).removeprefix("\ufeff")
    # Python refuses to read a number of thousands of digits.
    text = html.unescape(re.sub(r"&#\d{10,}", " ", text))
    return " ".join(text.split()).encode()
