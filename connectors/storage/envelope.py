"""The wrapping of all that we store: what it is, the version of its format, and a checksum."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import msgpack

from streamcore.errors import InputError
from streamcore.items.packing import MISFITS, pack, unpack


class NewerFormat(InputError):
    """Stored data that is sound, but in a version of its format that only a later release can read."""


def seal(kind: str, version: int, body: Any) -> bytes:
    return _wrap(kind, version, pack(body))


def unseal(kind: str, newest: int, data: bytes) -> tuple[int, Any]:
    """The version and the body."""
    if not data[1:].startswith(pack("format") + pack(kind)):
        raise InputError(f"this is not a {kind}, or its start is damaged.")
    try:
        outer = msgpack.unpackb(data)
        version, body = outer["version"], outer["body"]
        newer = version > newest
    except (ValueError, TypeError, KeyError, msgpack.UnpackException) as error:
        raise InputError(f"this {kind} is damaged or cut short", "Make it again.") from error
    if newer:
        raise NewerFormat(
            f"this {kind} has format version {version}, but this streamcore reads up to {newest}",
            "Upgrade to a newer version.",
        )
    if version < 1 or not isinstance(body, bytes) or data != _wrap(kind, int(version), body):
        raise InputError(f"this {kind} is damaged: its checksum is wrong", "Make it again.")
    return version, unpack(body)


@contextmanager
def well_formed(kind: str) -> Iterator[None]:
    """Around code that takes a body apart: one with the right checksum may still not be what we wrote."""
    try:
        yield
    except InputError:
        raise
    except MISFITS as error:
        raise InputError(
            f"this {kind} is damaged: its parts do not fit together ({str(error)!r:.80})."
        ) from error


def _wrap(kind: str, version: int, body: bytes) -> bytes:
    checksum = hashlib.sha256(body)
    checksum.update(pack(version) if version > 1 else b"")  # Damage must not pass for an older version.
    return pack({"format": kind, "version": version, "sha256": checksum.digest(), "body": body})
