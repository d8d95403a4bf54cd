"""`--checkpoint`: a run's state on disk, and the checks that make it safe to go on from."""

import hashlib
import os
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from streamcore.connectors.files import places
from streamcore.connectors.files.remote import is_url, shown
from streamcore.connectors.output.transient import lock_file
from streamcore.connectors.output.writers import atomic, hidden_name, remove_leftovers
from streamcore.connectors.source import Source
from streamcore.connectors.storage.parts import PARTS, Parts, remove_parts
from streamcore.connectors.storage.solved import SolvedParts, remove_solved_parts
from streamcore.connectors.storage.states import State
from streamcore.errors import InputError, joined, phrase
from streamcore.pipelines.drivers.local.driver import LocalDriver
from streamcore.plan import Plan

_PROBES, _PROBE_BYTES = 128, 2**16


@contextmanager
def sole_use_of(path: str) -> Iterator[None]:
    """Refuse a checkpoint that another run is using. For one in a bucket, only this machine's runs count."""
    if is_url(path):
        name = hashlib.sha256(shown(path).encode()).hexdigest()[:16]
        lock = os.path.join(tempfile.gettempdir(), f"streamcore-{name}.lock")
    else:
        lock = hidden_name(os.path.realpath(path)) + ".lock"
    with lock_file(lock) as is_ours:
        if not is_ours:
            hint = "Wait for it to end, or name another file."
            raise InputError("another run is using this checkpoint", hint, where=shown(path))
        yield


class Checkpoint:
    """The checkpoint file of one command."""

    def __init__(self, path: str, every: float, others: Sequence[str], source: Source, plan: Plan) -> None:
        """`others` are any files that the run reads besides the source's."""
        self._path, self._every, self._source, self._plan = path, every, source, plan
        self._name = shown(path)
        files = [place.container or place for place in source.places] + [*map(places.place_of, others)]
        files = list({id(file): file for file in files}.values())
        self._inputs = list(map(_identity, files))
        self._due = time.monotonic() + every
        self.found = State.read(path) if places.exists(path) else None
        """What an earlier run of the same command left."""
        if self.found:
            self._require_same(self.found, [file.name for file in files])
        self._parts = (self.found and self.found.parts) or Parts()
        self._records = self.found.records if self.found else 0
        remove_leftovers(path)
        if not self.found:
            remove_solved_parts(path)
        remove_parts(path, len(self._parts.sizes))

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    @property
    def is_behind(self) -> bool:
        """Whether records have been read since it was written."""
        return self._source.records > self._records

    def solved_parts(self) -> SolvedParts:
        """Where to save the work on the items, once the checkpoint holds them all."""
        return SolvedParts(self._path, self._parts.run)

    def write(self, stream: LocalDriver, blocks: int = 0) -> None:
        """`blocks` counts those of a shuffle, which reads its input again when it resumes."""
        source, held = self._source, stream.held
        parts = self._parts if held else Parts()
        place = {"inputs": self._inputs, "position": None if blocks else source.position, "blocks": blocks}
        try:
            if held and held.items > parts.items:
                parts = parts.extended(self._path, held.batches(parts.items))
            resume = {"checkpoint": place | ({"parts": PARTS.write(parts)} if held else {})}
            snapshot = stream.blocks.snapshot() if held else stream.snapshot()
            state = State(self._plan, snapshot, source.records, source.skipped, source.layout, resume=resume)
            with atomic(self._path) as file:
                file.write(state.to_bytes())
        except OSError:
            remove_parts(self._path, len(self._parts.sizes))
            raise
        if self._parts.sizes and not held:
            remove_parts(self._path)
        self._parts = parts
        self._records = source.records
        self._due = time.monotonic() + self._every

    def remove(self) -> None:
        places.remove(self._path)
        remove_parts(self._path)
        remove_solved_parts(self._path)

    def _require_same(self, found: State, paths: Sequence[str]) -> None:
        afresh = "or delete the checkpoint to start afresh."
        if "checkpoint" not in found.resume or found.plan is None:
            raise InputError(
                "this is a saved state, not a checkpoint", "Name another file.", where=self._name
            )
        before = found.resume["checkpoint"]["inputs"]
        if before != self._inputs:
            changed = [
                path for path, old, new in zip(paths, before, self._inputs, strict=False) if old != new
            ]
            what = changed[0] if len(before) == len(paths) else "the list of inputs"
            raise InputError(
                f"{what} has changed since this checkpoint was written",
                f"Restore it, {afresh}",
                where=self._name,
            )
        # Unless one of them skips, both runs have kept every record so far.
        skipping = "skip" in (found.plan.options.on_error, self._plan.options.on_error)
        free = ("workers",) if skipping else ("workers", "on_error")
        if differences := found.plan.differences(
            self._plan, (n for n in vars(self._plan.options) if n not in free)
        ):
            raise InputError(
                "this checkpoint was made with other options",
                phrase("Pass {}, {}", joined(", ", differences), afresh),
                where=self._name,
            )


def _identity(place: places.Place) -> list[Any]:
    """Size, time of change and a hash of probes spread over the file: hashing it all is another pass."""
    if place.url:
        return [place.size, place.url.version()]
    with place.open() as file:
        status, content = os.fstat(file.fileno()), hashlib.sha256()
        for start in range(0, status.st_size, max(_PROBE_BYTES, status.st_size // _PROBES)):
            content.update(os.pread(file.fileno(), _PROBE_BYTES, start))
    return [status.st_size, status.st_mtime_ns, content.digest()]
