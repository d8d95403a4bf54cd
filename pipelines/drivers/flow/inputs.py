"""The files of a job on a cluster, as the machine that launches it finds them."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from streamcore.connectors.files.archives import data_members
from streamcore.connectors.files.changes import input_changed
from streamcore.connectors.files.inputs import Input
from streamcore.connectors.files.listing import ListedFile, Lister, list_files, list_path
from streamcore.connectors.files.places import Opener, Place
from streamcore.connectors.files.remote import is_url, shown
from streamcore.connectors.formats.detection import is_archive
from streamcore.connectors.formats.examining import EXTENSIONS, examined, is_empty_input
from streamcore.connectors.reader_options import ReaderOptions
from streamcore.errors import InputError
from streamcore.options import Options
from streamcore.pipelines.capabilities import Runtime, require_feature


class ClusterInputs(NamedTuple):
    """The files in the order in which one machine would read them. The first holds records."""

    files: list[ListedFile]
    size: int
    """The stored bytes of them all."""
    notices: list[str]
    require_unchanged: Callable[[], None]
    """For after the job, which reads every file at least twice."""

    def with_absolute_paths(self) -> "ClusterInputs":
        """For workers that have other working directories."""
        files = [
            file._replace(path=os.path.abspath(file.path)) if os.path.exists(file.path) else file
            for file in self.files
        ]
        return self._replace(files=files)


def list_inputs(
    paths: Sequence[str],
    options: Options,
    runtime: Runtime,
    lister: Lister = list_path,
    opener: Opener | None = None,
) -> ClusterInputs:
    """Of the files in a folder, it opens only the first, and any that are named as archives."""
    notices: list[str] = []

    def list_all(notices: list[str]) -> list[ListedFile]:
        return [file for path in paths for file in list_files(path, EXTENSIONS, notices, lister, opener)]

    files = list_all(notices)
    named = {file.path: _locate(file, opener) for file in files if not file.found}
    found = {file.path: (file.size, file.tag) for file in files if file.found}
    check = partial(_require_unchanged, named, found, partial(list_all, []), opener)
    measured = [each for file in files for each in _measure(file, runtime, opener, notices)]
    files = [file for file, _ in measured]
    while len(files) > 1 and _is_empty_shard(files[0], options, opener):
        del files[0]
    return ClusterInputs(files, sum(size for _, size in measured), notices, check)


def _locate(file: ListedFile, opener: Opener | None) -> Place:
    """More is known of a local file than a runtime's opener tells."""
    return file.locate(opener if is_url(file.path) else None)


def _require_unchanged(
    named: dict[str, Place],
    found: dict[str, tuple[int | None, str | None]],
    list_again: Callable[[], list[ListedFile]],
    opener: Opener | None,
) -> None:
    """Files that have been added to a folder do no harm, since the job never saw them."""
    for path, place in named.items():
        place.require_unchanged()
        if place.change is None and ListedFile(path).locate(opener).size != place.size:
            raise input_changed(place.name)
    for file in list_again() if found else ():
        if file.path in found and found[file.path] != (file.size, file.tag):
            raise input_changed(shown(file.path))


def _measure(
    file: ListedFile, runtime: Runtime, opener: Opener | None, notices: list[str]
) -> list[tuple[ListedFile, int]]:
    """The file with its size, or likewise the data files of an archive. A pipe is refused."""
    if file.size is not None and not file.path.lower().endswith(".zip"):
        return [(file, file.size)]
    if file.path == "-" or (os.path.exists(file.path) and not os.path.isfile(file.path)):
        require_feature("pipes", runtime)
    input = Input(file.locate(opener))
    if input.size is None:
        require_feature("pipes", runtime)
    if not is_archive(input):
        return [(file, input.size or 0)]
    measured = []
    for member in data_members(input, EXTENSIONS, notices):
        name = member.name.removeprefix(f"{input.name}/")
        listed = file._replace(found=True, partitions=dict(member.partitions), member=name)
        measured.append((listed, member.size or 0))
    return measured


def _is_empty_shard(file: ListedFile, options: Options, opener: Opener | None) -> bool:
    """The first file settles the format and the columns, which a shard without rows cannot."""
    if not file.found:
        return False
    try:
        examined(
            [file], ReaderOptions(k=1, format=options.format, encoding=options.encoding), opener, None, []
        )
    except InputError as error:
        return is_empty_input(error)
    return False
