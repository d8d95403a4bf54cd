"""gzip, bzip2, xz and zstd, recognised by content. Bytes travel as pieces of bounded size."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO, cast

from streamcore.connectors.files.remote import TransferError
from streamcore.connectors.files.streams import PIECE, ByteStream, Unreadable

SUFFIXES = {".gz": "gzip", ".bz2": "bzip2", ".xz": "xz", ".zst": "zstd"}
MAGIC_BYTES = 10

_MAGIC = {
    "gzip": rb"\x1f\x8b\x08",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
}
_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "gzip": lambda: zlib.decompressobj(zlib.MAX_WBITS | 16),
    "bzip2": bz2.BZ2Decompressor,
    # A header may ask for a dictionary of gigabytes, where `xz -9` needs 65 MB.
    "xz": lambda: lzma.LZMADecompressor(memlimit=2**29),
}


def compression_of(start: bytes) -> str | None:
    return next((name for name, magic in _MAGIC.items() if re.match(magic, start)), None)


def decompress(stream: ByteStream, compression: str) -> Iterator[bytes]:
    try:
        yield from _zstd(stream) if compression == "zstd" else _members(stream, _DECOMPRESSORS[compression])
    except TransferError:
        raise
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        raise Unreadable(
            f"the {compression} data is truncated or damaged ({error})", "Copy or download the file again."
        ) from error


def open_compressed(stream: BinaryIO, compression: str) -> BinaryIO:
    """A stream that compresses into `stream`. Closing it ends the archive and leaves `stream` open."""
    if compression == "gzip":
        return cast(BinaryIO, gzip.GzipFile("", "wb", 6, stream, mtime=0))
    if compression == "zstd":
        return cast(BinaryIO, io.BufferedWriter(_ZstdFrames(stream), 4 * PIECE))
    return cast(BinaryIO, (bz2.BZ2File if compression == "bzip2" else lzma.LZMAFile)(stream, "wb"))


def _members(stream: ByteStream, start: Callable[[], Any]) -> Iterator[bytes]:
    """`BZ2File` and `LZMAFile` will not do: they take a damaged later member for the end of the file."""
    member = None
    for data in stream:
        while member is not None or (data := data.lstrip(b"\0")):
            member = member or start()
            piece = member.decompress(data, PIECE)
            if piece:
                yield piece
            if member.eof:
                data = member.unused_data
                member = None
            elif not (data := getattr(member, "unconsumed_tail", b"")) and len(piece) < PIECE:
                break
    if member is not None:
        raise EOFError("it ends too soon")


def _zstd(stream: ByteStream) -> Iterator[bytes]:
    import pyarrow as pa

    with pa.CompressedInputStream(pa.PythonFile(stream, "r"), "zstd") as frames:
        while piece := frames.read(PIECE):
            yield piece


class _ZstdFrames(io.RawIOBase):
    """It writes each piece as a zstd frame."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        import pyarrow as pa

        self._stream.write(pa.compress(data, "zstd", asbytes=True))
        return len(data)
