"""Small shards, parsed many at a time. By itself, each would cost more than its records do."""

from collections.abc import Iterator, Sequence

from streamcore.connectors.formats.base import Format, Parsed


def bundles(formats: Sequence[Format], start: int, size: int) -> Iterator[range]:
    """The places of the inputs from `start` on, in runs of up to `size` bytes that can be parsed as one."""
    first = start
    held = 0
    for place in range(start, len(formats)):
        bundle_key = formats[place].bundle_key
        if place > first and (
            bundle_key is None
            or bundle_key != formats[first].bundle_key
            or held + formats[place].bundle_bytes > size
        ):
            yield range(first, place)
            first = place
            held = 0
        held += formats[place].bundle_bytes
    if first < len(formats):
        yield range(first, len(formats))


def parse_together(formats: Sequence[Format]) -> Parsed | None:
    """None if they hold nothing. Its lines mean nothing, so a fault is looked for again in each by itself."""
    chunks = [
        format.decode(chunk)
        for format in formats
        for chunk in format.chunks(format.begin, None)
        if chunk.start < chunk.stop
    ]
    return formats[0].parse(formats[0].join_chunks(chunks)) if chunks else None
