"""Records as one JSON array."""

from collections.abc import Iterable
from typing import BinaryIO


def write_json_array(stream: BinaryIO, records: Iterable[bytes], indent: bytes = b"") -> None:
    """Each record is JSON already, and starts a line."""
    stream.write(b"[")
    separator = b"\n"
    for record in records:
        stream.write(separator + indent + record)
        separator = b",\n"
    stream.write(b"\n]\n")
