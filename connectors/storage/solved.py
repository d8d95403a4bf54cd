"""The work that a run has done since it read its input, in numbered files beside its checkpoint."""

from contextlib import suppress
from itertools import count, takewhile

from streamcore.connectors.files import places
from streamcore.connectors.output.writers import atomic
from streamcore.connectors.storage.envelope import seal, unseal, well_formed
from streamcore.connectors.storage.parts import read_exactly, remove_numbered
from streamcore.errors import InputError

KIND = "streamcore solved part"
VERSION = 1


class SolvedParts:
    """Reports, each under a digest of all that it depends on. One that is lost is only worked out again."""

    def __init__(self, path: str, run: bytes) -> None:
        """`path` is the checkpoint's, and `run` tells its items from those of any other."""
        self._path = path
        self._run = run
        names = list(takewhile(places.exists, (_name(path, number) for number in count())))
        self._count = len(names)
        self._found: dict[bytes, bytes] = {}
        self.reused = 0
        """How many reports have been taken."""
        for name in names:
            with suppress(InputError):
                self._read(name)

    def take(self, key: bytes) -> bytes | None:
        report = self._found.pop(key, None)
        if report is not None:
            self.reused += 1
        return report

    def save(self, key: bytes, report: bytes) -> None:
        with atomic(_name(self._path, self._count)) as file:
            file.write(seal(KIND, VERSION, {"run": self._run, "key": key, "report": report}))
        self._count += 1

    def _read(self, name: str) -> None:
        place = places.place_of(name)
        with place.open() as file, well_formed(KIND):
            _, body = unseal(KIND, VERSION, read_exactly(file, place.size or 0))
            if body["run"] == self._run:
                self._found[body["key"]] = body["report"]


def remove_solved_parts(path: str) -> None:
    remove_numbered(lambda number: _name(path, number))


def _name(path: str, number: int) -> str:
    return f"{path}.solved{number + 1}"
