"""`--checkpoint`: a run's state on disk, and the checks that make it safe to go on from."""

import hashlib
import os
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from streamcore.connectors.output.writers import atomic, remove_leftovers
from streamcore.connectors.source import Source
from streamcore.connectors.storage.states import State
from streamcore.engines.selection import Selection
from streamcore.errors import InputError, joined, phrase
from streamcore.plan import Plan

_PROBES, _PROBE_BYTES = 128, 2**16


class Checkpoint:
    """The checkpoint file of one command."""

    def __init__(self, path: str, every: float, paths: Sequence[str], source: Source, plan: Plan) -> None:
        self._path, self._every, self._source, self._plan = path, every, source, plan
        self._inputs = [_identity(path) for path in paths]
        self._due = time.monotonic() + every
        self.found = State.read(path) if os.path.exists(path) else None
        """What an earlier run of the same command left."""
        if self.found:
            self._require_same(self.found, paths)
        remove_leftovers(path)

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def write(self, stream: Selection, blocks: int = 0) -> None:
        """`blocks` counts those of a shuffle, which reads its input again when it resumes."""
        source = self._source
        position = None if self._plan.options.shuffle else source.position
        resume = {"checkpoint": {"inputs": self._inputs, "position": position, "blocks": blocks}}
        state = State(
            self._plan, stream.snapshot(), source.records, source.skipped, source.layout, resume=resume
        )
        with atomic(self._path) as file:
            file.write(state.to_bytes())
        self._due = time.monotonic() + self._every

    def remove(self) -> None:
        with suppress(FileNotFoundError):
            os.unlink(self._path)

    def _require_same(self, found: State, paths: Sequence[str]) -> None:
        afresh = "or delete the checkpoint to start afresh."
        if "checkpoint" not in found.resume or found.plan is None:
            raise InputError(
                "this is a saved state, not a checkpoint", "Name another file.", where=self._path
            )
        before = found.resume["checkpoint"]["inputs"]
        if before != self._inputs:
            changed = [
                path for path, old, new in zip(paths, before, self._inputs, strict=False) if old != new
            ]
            what = changed[0] if len(before) == len(paths) else "the list of inputs"
            raise InputError(f"{what} has changed since", f"Restore it, {afresh}", where=self._path)
        if differences := found.plan.differences(
            self._plan, (name for name in vars(self._plan.options) if name != "workers")
        ):
            raise InputError(
                "this checkpoint was made with other options",
                phrase("Pass {}, {}", joined(", ", differences), afresh),
                where=self._path,
            )


def _identity(path: str) -> list[Any]:
    """Size, time of change and a hash of probes spread over the file: hashing it all is another pass."""
    status, content = os.stat(0 if path == "-" else path), hashlib.sha256()
    with open(0 if path == "-" else path, "rb", closefd=path != "-") as file:
        for start in range(0, status.st_size, max(_PROBE_BYTES, status.st_size // _PROBES)):
            content.update(os.pread(file.fileno(), _PROBE_BYTES, start))
    return [status.st_size, status.st_mtime_ns, content.digest()]
