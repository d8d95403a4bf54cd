"""A file of weights: a token and its weight on each line."""

import math
import re

from streamcore.connectors.files.inputs import Input, end_of_lines

_ENTRY = re.compile(r'("(?:[^"]|"")*+"|[^\s,;]++)[\s,;]++([^\s,;]++)[\s,;]*+')


def read_weights(path: str) -> dict[str, float]:
    """Spaces, tabs, commas or semicolons part the two. A header, comments and blank lines are passed over."""
    input = Input(path)
    weights: dict[str, float] = {}
    header_allowed = True
    for number, line in enumerate(_lines(input), 1):
        entry = _ENTRY.fullmatch(line)
        weight = _number(entry[2]) if entry else None
        # A hashtag is a token, so "#tag 2" is an entry, while "# tag 2" and "#tag weight" are comments.
        if not line.strip(",; \t") or (line[0] in "#%" and (weight is None or line[1] in " \t")):
            continue
        header = header_allowed and not re.search(r"(^|[\s,;])[-+.]?\d", line)
        header_allowed = False
        if entry is None or weight is None:
            if header:
                continue
            raise input.error("this is not a token and its weight", "Write lines such as: apple 2.5", number)
        token = entry[1][1:-1].replace('""', '"') if re.fullmatch('".*"', entry[1]) else entry[1]
        if not (math.isfinite(weight) and weight >= 0):
            raise input.error("a weight must be a finite number of at least 0", "Fix the line.", number)
        if weights.setdefault(token, weight) != weight:
            raise input.error(f"{token[:40]!r} already has another weight", "Give each token once.", number)
    if not weights:
        raise input.error("there are no weights", "Write lines such as: apple 2.5")
    return weights


def _lines(input: Input) -> list[str]:
    with input.locate_errors():
        chunks = input.chunks(input.offset_of(0), None, 2**22, end_of_lines, True)
        texts = [input.as_utf8(chunk.data).tobytes() for chunk in chunks]
    return [line.decode().strip() for text in texts for line in text.splitlines()]


def _number(text: str) -> float | None:
    try:
        return float(text.strip('"'))
    except ValueError:
        return None
