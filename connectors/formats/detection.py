"""Which format an input is in: by magic bytes, then by extension, then by its first records."""

import codecs
import re

from streamcore.connectors.files.archives import ZIP_MAGIC
from streamcore.connectors.files.inputs import Head, Input
from streamcore.connectors.files.places import extension_of
from streamcore.connectors.formats import FORMATS, format_named
from streamcore.connectors.formats.base import Format
from streamcore.errors import phrase

EMPTY = "the input is empty", "Pass a file that holds records."
_NOT_DATA = (
    (rb"PK\x03\x04.*opendocument|\xd0\xcf\x11\xe0", "a spreadsheet or document", "Save it as CSV or .xlsx."),
    (rb"PK\x03\x04|7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ][0 ]", "an archive of files", "Unpack it first."),
    (
        rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*|RIFF.{4}WEBP|BM.{4}\0{4}",
        "an image",
        "Turn the images into vectors, and pass those as .npy or CSV.",
    ),
    (rb"%PDF-\d", "a PDF document", "Extract its text first."),
    (
        rb"\x89HDF|SQLite format 3\0|FEA1.{3}\0",
        "an HDF5, SQLite or old Feather file",
        "Export it as Parquet or CSV.",
    ),
    (rb"version https://git-lfs", "a Git LFS pointer", "Fetch the file with git lfs pull."),
)


def detect(input: Input, named: str | None) -> type[Format]:
    """The format called `named`, or else the one that the input is in. It refuses what is not data."""
    start = input.peek(512)
    if not start:
        raise input.error(*EMPTY)
    signed = _by_magic(start) or (_by_name_if_packed(input) if start.startswith(ZIP_MAGIC) else None)
    if not signed and (named is None or _is_text(format_named(named))):
        _refuse_other_files(input, start)
    found = format_named(named) if named else signed or _detect_without_magic(input)
    if _is_text(found) and b"\0" in start and signed and not _is_text(signed):
        raise input.error(
            phrase("this is a {} file, which {format:{}} cannot read", signed.name, named),
            phrase("Leave {format} out, or save the data as text."),
        )
    if _is_text(found):
        if named not in ("text", "log") and _is_binary(input.head.text[: 2**16]):
            raise input.error(
                "this is binary data, not text", phrase("Name its {format}, or its {encoding}.")
            )
        if input.head.whole and not input.head.text.strip():
            raise input.error(*EMPTY)
    return found


def is_archive(input: Input) -> bool:
    """Whether it is a zip archive of data files, and no format that happens to be one."""
    if input.peek(4) != ZIP_MAGIC:
        return False
    start = input.peek(512)
    other = _by_magic(start) or _by_name_if_packed(input) or b"opendocument" in start
    return extension_of(input.name) == ".zip" or not other


def formats_by_name(path: str) -> list[str]:
    """The formats that a file's extension stands for."""
    return [name for name in FORMATS if extension_of(path) in FORMATS[name].extensions.split()]


def _by_magic(start: bytes) -> type[Format] | None:
    start = start.removeprefix(codecs.BOM_UTF8)
    signed = (
        name for name, entry in FORMATS.items() if entry.magic and re.match(entry.magic, start, re.DOTALL)
    )
    return next(map(format_named, signed), None)


def _by_name_if_packed(input: Input) -> type[Format] | None:
    """The first file in a zip archive need not be the one that tells."""
    return next((format_named(name) for name in formats_by_name(input.name) if name in ("xlsx", "npz")), None)


def _is_text(format: type[Format]) -> bool:
    return format.text and not format.packed


def _detect_without_magic(input: Input) -> type[Format]:
    unsigned = (name for name, entry in FORMATS.items() if not entry.magic)
    *others, last = map(format_named, formats_by_name(input.name) or unsigned)
    found = next((format for format in others if format.recognises(input.head)), last)
    if found.name == "text":
        _warn_if_not_text(input, others)
    return found


def _warn_if_not_text(input: Input, formats: list[type[Format]]) -> None:
    """One stray line makes any file pass for text, and that must not happen silently."""
    lines = input.head.records
    halves = [Head(b"\n".join(half), False) for half in (lines[len(lines) // 2 :], lines[: len(lines) // 2])]
    likely = (format.name for format in formats for half in halves if format.recognises(half))
    tabs = {line.count(b"\t") for line in lines}
    if len(lines) < 10:
        return
    if name := "csv" if len(tabs) == 1 and 0 not in tabs else next(likely, None):
        input.notify(
            "{} was read as text, though many of its lines look like {}. If that is wrong, pass {format:{}}.",
            name,
            name,
        )


def _is_binary(sample: bytes) -> bool:
    """Logs and exports may hold a stray zero. Binary data is full of control characters."""
    return b"\0" in sample and len(re.findall(rb"[\0-\x08\x0e-\x1a]", sample)) > len(sample) / 32


def _refuse_other_files(input: Input, start: bytes) -> None:
    for magic, what, hint in _NOT_DATA:
        if re.match(magic, start, re.DOTALL):
            raise input.error(f"this is {what}, which cannot be read as records", hint)
