"""Text in any encoding, as UTF-8."""

import codecs
import re
from collections.abc import Iterable, Iterator

from streamcore.connectors.files.streams import Unreadable
from streamcore.errors import InputError, phrase

SNIFF_BYTES = 1024

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Python leaves five bytes of Windows-1252 undefined, which Windows itself reads as in Latin-1.
_WINDOWS = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_ESCAPED = {0xDC00 + byte: _WINDOWS[byte] for byte in range(128, 256)}


def encoding_of(start: bytes, named: str | None) -> str:
    """The codec for a file that begins with `start`. Windows-1252 passes as "utf-8", for `repair_utf8`."""
    if named is not None:
        try:
            "".encode(named)
        except (LookupError, ValueError):
            raise InputError(
                phrase('unknown {encoding} "{}"', named),
                "Use a name such as utf-8, utf-16, cp1251 or shift_jis.",
            ) from None
        named = codecs.lookup(named).name.removesuffix("-sig")
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    if marked and (named is None or named.startswith(marked)):
        return marked
    if named == "utf-16":
        return _unmarked_utf16(start) or "utf-16-le"
    if named == "utf-32":
        return "utf-32-le"
    return named or _unmarked_utf16(start) or "utf-8"


def transcode(pieces: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for piece in pieces:
            state = decoder.getstate()
            try:
                yield decoder.decode(piece).encode()
            except UnicodeError:
                # Hand on all that comes before the fault, so that the error names its line.
                decoder.setstate(state)
                for at in range(len(piece)):
                    yield decoder.decode(piece[at : at + 1]).encode()
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError as error:
        raise _not_in(encoding) from error


def repair_utf8(data: bytes | memoryview, *, strict: bool = False) -> bytes | None:
    """None if `data` is UTF-8. If not, `data` as UTF-8, with each stray byte read as Windows-1252.

    Judging byte by byte gives the same text wherever a file is cut into chunks, and wherever its first
    such byte comes.
    """
    try:
        str(data, "utf-8")
    except UnicodeDecodeError as error:
        if strict:
            raise _not_in("utf-8", count_lines(bytes(data[: error.start]))) from error
        if str(data, "utf-8", "ignore").isascii():
            return codecs.charmap_decode(data, "strict", _WINDOWS)[0].encode()
        return str(data, "utf-8", "surrogateescape").translate(_ESCAPED).encode()
    return None


def count_lines(data: bytes) -> int:
    """The number of line ends: LF, CRLF or CR."""
    return data.count(b"\n") + (data.count(b"\r") - data.count(b"\r\n") if b"\r" in data else 0)


def _unmarked_utf16(start: bytes) -> str | None:
    """In UTF-16, every space, digit and line end has a zero byte, and always on the same side."""
    even = start[0::2].count(0)
    odd = start[1::2].count(0)
    if max(even, odd) <= 4 * min(even, odd):
        return None
    encoding = "utf-16-le" if odd > even else "utf-16-be"
    text = start.decode(encoding, "ignore")
    if re.search(r"[\0-\x08\x0e-\x19]", text):
        return None
    # A stray zero after a line end of UTF-8 is not enough: the line ends must be those of UTF-16.
    spaced = len(re.findall(r"\s", text, re.ASCII)) > len(re.findall(rb"\s", start)) / 2
    return encoding if spaced or max(even, odd) > len(start) / 4 else None


def _not_in(encoding: str, line: int = 0) -> Unreadable:
    return Unreadable(f"the text is not valid {encoding}", phrase("Name its encoding with {encoding}."), line)
