"""A template as people read it: one of its records, with a mark in place of each part that varies."""

import re
from collections.abc import Sequence

from streamcore.items.columns import Array, Ragged
from streamcore.logs.masking.templates import templates_with_spans
from streamcore.logs.tokens import CROWDED, REST, SORT_BITS, VARIABLE

MARK = "<*>"
ELLIPSIS = "..."
_VARIABLES = (int(VARIABLE), int(CROWDED))
_QUERY = re.compile(r"""^(/?)\?[^\s"]*""")
_RUN_OF_MARKS = re.compile(r"<\*>(?:[ :,]+<\*>)+")


def word_templates(examples: Ragged, templates: Sequence[Array], mask: str = "") -> list[str]:
    """Each of `templates` is the template of its example, after some tokens were blanked or cut off."""
    masked = templates_with_spans(examples, mask)
    text = masked.text.values.tobytes()
    bounds = masked.text.offsets.tolist()
    offsets = masked.templates.offsets.tolist()
    worded = []
    for row, template in enumerate(templates):
        spans = masked.spans[offsets[row] + 1 : offsets[row + 1]].tolist()
        own = masked.templates.values[offsets[row] + 1 : offsets[row + 1]].tolist()
        tokens = template[1:].tolist()
        start = bounds[row]
        end = bounds[row + 1]
        first = _find_message(tokens, own)
        if first is None:
            tokens = own
        elif int(REST) not in tokens and len(tokens) < len(own):
            own = own[first : first + len(tokens)]
            spans = spans[first : first + len(tokens)]
            start = min((span[0] for span in spans), default=start)
            end = max((span[1] for span in spans), default=start)
        elif first:
            own = own[first:]
            spans = spans[first:]
            start = min(span[0] for span in spans)
        pieces = sorted(zip(spans, _align(tokens, own), strict=True), key=lambda piece: piece[0])
        worded.append(_word(text, start, end, pieces))
    return worded


def _find_message(tokens: list[int], own: list[int]) -> int | None:
    """Where the template starts among the record's tokens. In a table, it was made from one column only."""
    head = tokens[: tokens.index(int(REST))] if int(REST) in tokens else tokens
    for first in range(len(own) - len(head) + 1):
        pairs = zip(head, own[first:], strict=False)
        if all(ours in _VARIABLES or ours >> SORT_BITS == theirs >> SORT_BITS for ours, theirs in pairs):
            return first
    return None


def _align(tokens: list[int], own: list[int]) -> list[int | None]:
    """One token for each of the example's own, and None for those that were cut off."""
    if int(REST) not in tokens:
        return list(tokens)
    cut = tokens.index(int(REST))
    kept = tokens[cut + 1 :]
    return [*tokens[:cut], *(token if token in kept else None for token in own[cut:])]


def _word(text: bytes, at: int, end: int, pieces: list[tuple[list[int], int | None]]) -> str:
    parts = []
    is_cut = False
    for (start, stop), token in pieces:
        if token is None:
            if not is_cut:
                parts.append(f"{_gap(text[at:start])}{ELLIPSIS}")
        else:
            parts.append(" " if is_cut else _gap(text[at:start]))
            parts.append(MARK if token in _VARIABLES else text[start:stop].decode(errors="replace"))
        is_cut = token is None
        at = stop
    if not is_cut:
        parts.append(_gap(text[at:end].rstrip()))
    return _RUN_OF_MARKS.sub(MARK, " ".join("".join(parts).split()))


def _gap(between: bytes) -> str:
    """The text between two tokens. A line feed there stands for the frames of a stack trace."""
    gap = _QUERY.sub(r"\1", between.decode(errors="replace"))
    if len(gap) > 200:
        return f" {ELLIPSIS} "
    return gap.replace("\n", f" {ELLIPSIS} ")
