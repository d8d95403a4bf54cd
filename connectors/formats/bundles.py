"""Small shards, parsed many at a time. By itself, each would cost more than its records do."""

from collections.abc import Iterator, Sequence

from streamcore.connectors.formats.base import Format, Parsed


def bundles(formats: Sequence[Format], start: int, size: int) -> Iterator[range]:
    """The places of the inputs from `start` on, in runs of up to `size` bytes that can be parsed as one."""
    first = start
    held = 0
    for place in range(start, len(formats)):
        kin = formats[place].kin
        if place > first and (kin is None or kin != formats[first].kin or held + formats[place].bulk > size):
            yield range(first, place)
            first = place
            held = 0
        held += formats[place].bulk
    if first < len(formats):
        yield range(first, len(formats))


def parsed_together(formats: Sequence[Format]) -> Parsed | None:
    """None if they hold nothing. Its lines mean nothing, so a fault is looked for again in each by itself."""
    chunks = [
        format.decoded(chunk)
        for format in formats
        for chunk in format.chunks(format.begin, None)
        if chunk.start < chunk.stop
    ]
    return formats[0].parse(formats[0].joined(chunks)) if chunks else None
