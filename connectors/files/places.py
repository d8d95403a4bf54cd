"""Where the inputs are: a file, a URL, the data files of a folder, or those that match a pattern."""

import glob
import json
import os
import re
import stat
import sys
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import BinaryIO
from urllib.parse import unquote

from streamcore.connectors.files import remote
from streamcore.connectors.files.compression import SUFFIXES
from streamcore.errors import InputError

Opener = Callable[[str], BinaryIO]

_HIDDEN = re.compile(r"(^|/)(\.[^/]|_[^/=]*(/|$))")
_NOT_DATA = re.compile(
    r"(?i)(readme|licen[cs]e|copying|changelog|citation)(\.\w+)?|thumbs\.db|desktop\.ini|~\$.*|.*_\$folder\$"
    r"|.*\.(md|rst|crc|md5|sha\d*|lock|tmp|incomplete|ya?ml|toml|py|ipynb|sh)"
    r"|(dataset_infos?|dataset_dict|state|(.*[_.-])?(meta(data)?|manifest|schema|config|index))\.json|manifest"
)
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class Place:
    """One file or pipe."""

    name: str
    """Fit for a message: it holds no credentials."""
    open: Callable[[], BinaryIO]
    size: int | None
    """None for a pipe."""
    seeks: bool = True
    """If not, it can be opened again, but read only from the start."""
    url: remote.RemoteFile | None = None
    found: bool = False
    """Whether it was found in a folder, a pattern or an archive, and not named."""
    partitions: Mapping[str, int | str | None] = field(default_factory=dict)
    """The columns that its folders' names give it, as year=2024 does."""
    container: "Place | None" = None
    """The archive that holds it."""


def extension_of(path: str) -> str:
    """In lower case, with its dot, less any compression suffix."""
    stem, suffix = os.path.splitext(remote.shown(path).lower())
    return os.path.splitext(stem)[1] if suffix in SUFFIXES else suffix


def place_of(path: str, opener: Opener | None = None, size: int | None = None) -> Place:
    """`opener` opens a path as raw bytes that can seek, for a file system of the caller's own."""
    name = remote.shown(path)
    with opening(name):
        if opener:
            with opener(path) as file:
                file.seek(0, os.SEEK_END)
                return Place(name, partial(opener, path), file.tell())
        if remote.is_url(path):
            url = remote.RemoteFile(path, size)
            return Place(name, url.open, url.size, url.has_ranges, url)
        if path == "-":
            return Place("standard input", _standard_input, None)
        status = os.stat(path)
        if stat.S_ISDIR(status.st_mode):
            raise InputError("this is a folder", "Name a file in it.", where=name)
        return Place(name, partial(_raw, path), status.st_size if stat.S_ISREG(status.st_mode) else None)


def places_in(path: str, known: Collection[str], notices: list[str]) -> list[Place]:
    """The files that a path stands for. `known` are the extensions of data files."""
    name = remote.shown(path)
    with opening(name):
        listing = _remote_listing(path) if remote.is_url(path) else _local_listing(path)
    if listing is None:
        return [place_of(path)]
    root, sizes = listing
    chosen = _of_data_set(root, sizes) or data_files(name, sizes, known, notices)
    return with_partitions([place_of(root + each, size=sizes[each]) for each in chosen], chosen)


def data_files(name: str, sizes: Mapping[str, int], known: Collection[str], notices: list[str]) -> list[str]:
    """Of a folder's files, those that hold its records, in natural order: part-2 comes before part-10."""
    files = [
        file
        for file, size in sizes.items()
        if size and not _HIDDEN.search(file) and not _NOT_DATA.fullmatch(file.rpartition("/")[2])
    ]
    if not files:
        raise InputError("there are no data files here", "Check the path.", where=name)
    kinds, weights = {file: extension_of(file) for file in files}, Counter[str]()
    for file, kind in kinds.items():
        weights[kind if kind in known else ""] += sizes[file]
    # Beside tables, a file of another kind is a note on them. So is a little JSON beside anything.
    main = weights.most_common(1)[0][0]
    kept = {kind for kind in weights if kind not in ("", ".json")} | {main}
    kept |= {".json"} if main in (".jsonl", ".ndjson") else set()
    if others := sorted(file for file in files if (kinds[file] if kinds[file] in known else "") not in kept):
        more = f" and {len(others) - 3:,} more" * (len(others) > 3)
        notices.append(
            f"in {name}, left out {', '.join(others[:3])}{more}, whose format is not that of the data files."
        )
    return sorted(set(files) - set(others), key=_natural)


def with_partitions(places: Sequence[Place], names: Sequence[str]) -> list[Place]:
    """`names` are their paths below the folder. A partition holds integers if all its values are."""
    steps = [[step.partition("=") for step in name.split("/")[:-1]] for name in names]
    found = [
        {unquote(key): unquote(value) for key, equals, value in each if key and equals} for each in steps
    ]
    columns = {}
    for key in dict.fromkeys(key for each in found for key in each):
        texts = [None if each.get(key) == _NULL_PARTITION else each.get(key) for each in found]
        whole = all(re.fullmatch(r"-?\d{1,18}", text) for text in texts if text is not None)
        columns[key] = [int(text) if whole and text else text for text in texts]
    return [
        replace(place, found=True, partitions={key: column[at] for key, column in columns.items()})
        for at, place in enumerate(places)
    ]


def exists(path: str) -> bool:
    if not remote.is_url(path):
        return os.path.exists(path)
    system, inner = remote.file_system(path)
    with opening(remote.shown(path)), suppress(FileNotFoundError):
        return bool(remote.attempted(lambda: system.info(inner)))
    return False


def remove(path: str) -> None:
    with suppress(FileNotFoundError):
        if remote.is_url(path):
            system, inner = remote.file_system(path)
            remote.attempted(lambda: system.rm_file(inner))
        else:
            os.unlink(path)


@contextmanager
def opening(name: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        raise InputError("there is no such file", "Check the path.", where=name) from error
    except OSError as error:
        problem = f"it cannot be read ({error.strerror or error})"
        raise InputError(problem, "Check the path and its permissions.", where=name) from error


def _local_listing(path: str) -> tuple[str, dict[str, int]] | None:
    """The folder with its separator, and the size of each file by its path below that."""
    if os.path.isdir(path):
        root, tops = os.path.join(path, ""), [path]
    elif not os.path.lexists(path) and glob.has_magic(path):
        root, tops = _before_pattern(path), glob.glob(path, recursive=True)
        if not tops:
            raise InputError("no file matches", "Check the path.", where=path)
    else:
        return None
    return root, {file[len(root) :]: os.path.getsize(file) for top in tops for file in _walk(top, set())}


def _walk(path: str, above: set[str]) -> Iterator[str]:
    """Links are followed, since caches are made of them, but never round in a circle."""
    if not os.path.isdir(path):
        yield path
    elif (real := os.path.realpath(path)) not in above:
        for name in os.listdir(path):
            yield from () if _HIDDEN.search(name) else _walk(os.path.join(path, name), above | {real})


def _remote_listing(path: str) -> tuple[str, dict[str, int]] | None:
    if remote.is_web(path):
        return None
    system, inner = remote.file_system(path)
    if glob.has_magic(inner):
        root, base = _before_pattern(path), _before_pattern(inner)
        found = remote.attempted(lambda: dict(system.glob(inner, detail=True)))
        for top in [name for name, info in found.items() if info["type"] == "directory"]:
            found |= remote.attempted(partial(system.find, top, detail=True))
    elif remote.attempted(lambda: system.info(inner))["type"] == "directory":
        root, base = path.rstrip("/") + "/", inner.rstrip("/") + "/"
        found = remote.attempted(lambda: dict(system.find(inner, detail=True)))
    else:
        return None
    return root, {name[len(base) :]: info["size"] for name, info in found.items() if info["type"] == "file"}


def _of_data_set(root: str, sizes: Mapping[str, int]) -> list[str]:
    """The files of a Hugging Face `save_to_disk` folder, which may hold caches too."""
    states = [name for name in sizes if re.fullmatch(r"([^/]+/)?state\.json", name)]
    if "dataset_dict.json" in sizes and len(states) > 1:
        splits = sorted(name.partition("/")[0] for name in states)
        example = remote.shown(root) + ("train" if "train" in splits else splits[0])
        problem = f"this data set has the splits {', '.join(splits)}"
        raise InputError(problem, f"Name one, as in {example}.", where=remote.shown(root))
    files: list[str] = []
    for name in sorted(states, key=_natural):
        with place_of(root + name).open() as file, suppress(ValueError, LookupError, TypeError):
            listed = json.loads(file.read(2**24))["_data_files"]
            files += [name.removesuffix("state.json") + each["filename"] for each in listed]
    for name in set(files) - set(sizes):
        raise InputError(
            "this file of the data set is missing", "Save it again.", where=remote.shown(root) + name
        )
    return files


def _before_pattern(path: str) -> str:
    return path[: re.split(r"[*?[]", path)[0].rfind("/") + 1]


def _natural(name: str) -> tuple[list[list[int | str]], str]:
    steps = (re.split(r"([0-9]+)", step) for step in name.split("/"))
    return [[int(part) if at % 2 else part for at, part in enumerate(step)] for step in steps], name


def _raw(path: str) -> BinaryIO:
    return open(path, "rb", buffering=0)


def _standard_input() -> BinaryIO:
    """Unbuffered, since Python cannot exit while a thread waits inside a buffered read."""
    if sys.stdin is None:
        raise InputError("standard input is closed", "Pipe the data in, or name a file.")
    return getattr(sys.stdin.buffer, "raw", sys.stdin.buffer)
