"""Which files a folder or a pattern stands for, and in which order. Every runtime lists its inputs here."""

import glob
import json
import os
import re
import shlex
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial
from typing import NamedTuple
from urllib.parse import unquote

from streamcore.connectors.files import remote
from streamcore.connectors.files.data_sets import lakehouse
from streamcore.connectors.files.data_sets.delta import TablePart
from streamcore.connectors.files.data_sets.splits import find_splits
from streamcore.connectors.files.places import Opener, Place, extension_of, opening, place_of
from streamcore.errors import InputError

Partitions = dict[str, int | str | None]

_HIDDEN = re.compile(r"(^|/)(\.[^/]|_[^/=]*(/|$))")
_NOT_DATA = re.compile(
    r"(?i)(readme|licen[cs]e|copying|changelog|citation)(\.\w+)?|thumbs\.db|desktop\.ini|~\$.*|.*_\$folder\$"
    r"|.*\.(md|rst|crc|md5|sha\d*|lock|tmp|incomplete|ya?ml|toml|py|ipynb|sh)"
    r"|(dataset_infos?|dataset_dict|state|(.*[_.-])?(meta(data)?|manifest|schema|config|index))\.json|manifest"
    r"|deletion_vector_.*\.bin"
)
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


class Listing(NamedTuple):
    """All the files in a folder, or all that match a pattern."""

    root: str
    """The folder, with its separator."""
    sizes: dict[str, int]
    """The size of each file, by its path below the folder."""
    tags: Mapping[str, str | None] = {}
    """What changes when a file does, such as its ETag, where the listing tells."""


Lister = Callable[[str], Listing | None]
"""It gives None for a path that is one file."""


class ListedFile(NamedTuple):
    """One input, as plain values that can be sent to a worker."""

    path: str
    size: int | None = None
    """Known only for a file that was found."""
    found: bool = False
    """Whether it was found in a folder or by a pattern, and not named."""
    partitions: Partitions | None = None
    tag: str | None = None
    table_part: TablePart | None = None
    member: str | None = None
    """Where the path is an archive, and only one of the files in it is meant: that file's name."""

    def locate(self, opener: Opener | None = None) -> Place:
        place = place_of(self.path, opener, self.size, self.tag)
        part = TablePart(*self.table_part) if self.table_part else None  # It was sent as a plain list.
        return replace(place, found=self.found, partitions=self.partitions or {}, table_part=part)


def list_path(path: str) -> Listing | None:
    """The `Lister` for this machine's files, and for the URLs that fsspec knows."""
    if remote.is_url(path):
        return _list_remote(path)
    if os.path.isdir(path):
        root = os.path.join(path, "")
        tops = [path]
    elif not os.path.lexists(path) and glob.has_magic(path):
        root = folder_before_pattern(path)
        tops = glob.glob(path, recursive=True)
        if not tops:
            raise InputError("no file matches", "Check the path.", where=path)
    else:
        return None
    files = {file[len(root) :]: os.stat(file) for top in tops for file in _walk(top, set())}
    sizes = {file: status.st_size for file, status in files.items()}
    return Listing(root, sizes, {file: str(status.st_mtime_ns) for file, status in files.items()})


def list_files(
    path: str,
    known: Collection[str],
    notices: list[str],
    lister: Lister = list_path,
    opener: Opener | None = None,
) -> list[ListedFile]:
    """The files that a path stands for. `known` are the extensions of data files.

    A runtime with file systems of its own passes their `lister` and `opener`.
    """
    name = remote.shown(path)
    with opening(name):
        listing = lister(path)
    if listing is None:
        lakehouse.warn_of_table(path, notices)
        return [ListedFile(path)]
    chosen = _files_of_data_set(listing, opener) or data_files(name, listing.sizes, known, notices)
    # A runtime with its own file systems may have no way for fsspec to search them.
    searches = lister is list_path or not remote.is_url(path)
    parts = lakehouse.keep_live_files(
        listing.root, listing.sizes, chosen, searches=searches, is_whole=not _is_pattern(path)
    )
    _check_splits(path, listing.root, list(parts), notices)
    return [
        ListedFile(
            listing.root + file,
            listing.sizes[file],
            True,
            {} if part else partitions,
            listing.tags.get(file),
            part,
        )
        for (file, part), partitions in zip(parts.items(), read_partitions(list(parts)), strict=True)
    ]


def would_read(path: str, file: str, known: Collection[str]) -> bool:
    """Whether a folder or a pattern would take a new file for data, or for data in another format."""
    if remote.is_url(path) != remote.is_url(file) or remote.is_web(path):
        return False
    if remote.is_url(path):
        whole, file = remote.shown(path).rstrip("/"), remote.shown(file)
    elif os.path.isdir(path):
        whole, file = glob.escape(os.path.realpath(path)), os.path.realpath(file)
    else:
        root = folder_before_pattern(path)
        whole = os.path.join(glob.escape(os.path.realpath(root)), path[len(root) :]).rstrip("/")
        file = os.path.realpath(file)
    below = file[len(folder_before_pattern(whole + "/")) :]
    if not _lies_within(whole.split("/"), file.split("/")) or not _may_be_data(below):
        return False
    if extension_of(file) in known:
        return True
    # Any other file is left out beside tables, and read beside texts.
    with suppress(InputError, OSError):
        listing = list_path(path)
        return listing is not None and below in data_files(path, listing.sizes | {below: 1}, known, [])
    return False


def _lies_within(pattern: Sequence[str], steps: Sequence[str]) -> bool:
    """Whether a pattern matches a path, or one of the folders that hold it."""
    if not pattern or not steps:
        return not pattern
    if pattern[0] == "**":
        return _lies_within(pattern[1:], steps) or _lies_within(pattern, steps[1:])
    return fnmatchcase(steps[0], pattern[0]) and _lies_within(pattern[1:], steps[1:])


def _may_be_data(file: str) -> bool:
    return not _HIDDEN.search(file) and not _NOT_DATA.fullmatch(file.rpartition("/")[2])


def _check_splits(path: str, root: str, files: Sequence[str], notices: list[str]) -> None:
    """A folder of several splits is refused. A pattern may be meant to match them all."""
    splits = find_splits(files)
    if not splits:
        return
    name = remote.shown(path)
    names = ", ".join(splits)
    example = shlex.quote(remote.shown(root) + next(iter(splits.values())))
    if not _is_pattern(path):
        everything = shlex.quote(remote.shown(root) + "*")
        hint = f"Name one, as in {example}. To read them all as one, pass {everything}."
        raise InputError(f"this data set has the splits {names}", hint, where=name)
    notices.append(f"{name} mixes the splits {names}. To pick from one alone, pass {example}.")


def _is_pattern(path: str) -> bool:
    return remote.is_pattern(remote.shown(path)) if remote.is_url(path) else not os.path.isdir(path)


def data_files(name: str, sizes: Mapping[str, int], known: Collection[str], notices: list[str]) -> list[str]:
    """Of a folder's files, those that hold its records, in natural order: part-2 comes before part-10."""
    files = [file for file, size in sizes.items() if size and _may_be_data(file)]
    if not files:
        hint = "Check the path." + remote.access_hint(name)
        raise InputError("there are no data files here", hint, where=name)
    kinds = {file: extension_of(file) for file in files}
    weights = Counter[str]()
    for file, kind in kinds.items():
        weights[kind if kind in known else ""] += sizes[file]
    # Beside tables, a file of another kind is a note on them. So is a little JSON beside anything.
    main = weights.most_common(1)[0][0]
    kept = {kind for kind in weights if kind not in ("", ".json")} | {main}
    kept |= {".json"} if main in (".jsonl", ".ndjson") else set()
    if others := sorted(file for file in files if (kinds[file] if kinds[file] in known else "") not in kept):
        more = f" and {len(others) - 3:,} more" if len(others) > 3 else ""
        notices.append(
            f"in {name}, left out {', '.join(others[:3])}{more}, whose format is not that of the data files."
        )
    return sorted(set(files) - set(others), key=_natural_order)


def read_partitions(paths: Sequence[str]) -> list[Partitions]:
    """Each file's columns from folders such as year=2024. A column holds integers if all its values are."""
    named = list(map(_folder_values, paths))
    partitions: list[Partitions] = [{} for _ in paths]
    for key in dict.fromkeys(key for values in named for key in values):
        texts = [None if values.get(key) == _NULL_PARTITION else values.get(key) for values in named]
        whole = all(re.fullmatch(r"-?\d{1,18}", text) for text in texts if text is not None)
        for columns, text in zip(partitions, texts, strict=True):
            columns[key] = int(text) if whole and text else text
    return partitions


def _folder_values(path: str) -> dict[str, str]:
    folders = (folder.partition("=") for folder in path.split("/")[:-1])
    return {unquote(key): unquote(value) for key, equals, value in folders if key and equals}


def _walk(path: str, above: set[str]) -> Iterator[str]:
    """Links are followed, since caches are made of them, but never round in a circle."""
    if not os.path.isdir(path):
        yield path
    elif (real := os.path.realpath(path)) not in above:
        for name in os.listdir(path):
            if not _HIDDEN.search(name):
                yield from _walk(os.path.join(path, name), above | {real})


def _list_remote(path: str) -> Listing | None:
    if remote.is_web(path):
        return None
    system, inner = remote.file_system(path)
    if remote.is_pattern(inner):
        root = folder_before_pattern(path)
        base = folder_before_pattern(inner)
        found = remote.retry(lambda: dict(system.glob(inner, detail=True)))
        for top in [name for name, info in found.items() if info["type"] == "directory"]:
            found |= remote.retry(partial(system.find, top, detail=True))
    elif remote.retry(lambda: system.info(inner))["type"] == "directory":
        root = path.rstrip("/") + "/"
        base = inner.rstrip("/") + "/"
        found = remote.retry(lambda: dict(system.find(inner, detail=True)))
    else:
        return None
    files = {name[len(base) :]: info for name, info in found.items() if info["type"] == "file"}
    sizes = {name: info["size"] for name, info in files.items()}
    return Listing(root, sizes, {name: remote.tag_of(info) for name, info in files.items()})


def _files_of_data_set(listing: Listing, opener: Opener | None) -> list[str]:
    """The files of a Hugging Face `save_to_disk` folder, which may hold caches too."""
    root = listing.root
    sizes = listing.sizes
    states = [name for name in sizes if re.fullmatch(r"([^/]+/)?state\.json", name)]
    if "dataset_dict.json" in sizes and len(states) > 1:
        splits = sorted(name.partition("/")[0] for name in states)
        example = remote.shown(root) + ("train" if "train" in splits else splits[0])
        problem = f"this data set has the splits {', '.join(splits)}"
        raise InputError(problem, f"Name one, as in {example}.", where=remote.shown(root))
    files: list[str] = []
    for name in sorted(states, key=_natural_order):
        with place_of(root + name, opener).open() as file, suppress(ValueError, LookupError, TypeError):
            listed = json.loads(file.read(2**24))["_data_files"]
            files += [name.removesuffix("state.json") + each["filename"] for each in listed]
    for name in set(files) - set(sizes):
        raise InputError(
            "this file of the data set is missing", "Save it again.", where=remote.shown(root) + name
        )
    return files


def folder_before_pattern(path: str) -> str:
    return path[: re.split(r"[*?[]", path)[0].rfind("/") + 1]


def _natural_order(name: str) -> tuple[list[list[int | str]], str]:
    steps = (re.split(r"([0-9]+)", step) for step in name.split("/"))
    return [[int(part) if at % 2 else part for at, part in enumerate(step)] for step in steps], name
