"""The files of an option that names records, such as `initial`. Several of them add up."""

import os
import re
from collections.abc import Callable
from typing import Any

from streamcore.connectors.files.remote import is_url, shown
from streamcore.errors import InputError
from streamcore.items.batch import Batch


class ReferencePaths(tuple[str, ...]):
    """Paths, each once. The type tells them from a caller's own texts."""

    @staticmethod
    def of(given: Any) -> "ReferencePaths | None":
        """From one path or a list of them. None if `given` is anything else, such as the records."""
        if isinstance(given, str | os.PathLike):
            return ReferencePaths([os.fsdecode(given)])
        if isinstance(given, list | tuple) and all(isinstance(each, str | os.PathLike) for each in given):
            if isinstance(given, list) and given and all(map(_is_sentence, given)):
                return None
            return ReferencePaths(dict.fromkeys(map(os.fsdecode, given)))
        return None

    def __str__(self) -> str:
        return ", ".join(map(shown, self))

    def read(self, read_one: Callable[[str], Batch | None]) -> Batch | None:
        """The items of all the files, numbered on from one to the next. None if there are none."""
        batches: list[Batch] = []
        next_key = 0
        for path in self:
            batch = read_one(path)
            if batch is None or (batches and not len(batch)):
                continue
            if batches and batch.shape != batches[0].shape:
                ours, theirs = (" and ".join(each.shape) for each in (batch, batches[0]))
                problem = f"it holds {ours}, but the files before it hold {theirs}"
                raise InputError(problem, "Give it records like the input's.", where=shown(path))
            batches.append(batch.shifted(next_key))
            next_key = int(batches[-1].keys.max(initial=-1)) + 1
        if len(batches) < 2:
            return batches[0] if batches else None
        return _join(batches)


def _join(batches: list[Batch]) -> Batch:
    """Files of different formats may differ in what they hold besides the data, so only the shared stays."""
    shared = [role for role in batches[0].roles if all(role in batch.roles for batch in batches)]
    bare = [batch.bare().with_roles({role: batch.roles[role] for role in shared}) for batch in batches]
    joined = Batch.concat(bare)
    # A graph's node that two files name is still one node.
    return joined if joined.numbered else joined.in_tie_order()


def _is_sentence(text: Any) -> bool:
    """Whether a string in a list is plainly a record, and not a path with a typing error."""
    if not isinstance(text, str) or is_url(text) or os.path.exists(text):
        return False
    return not re.search(r"[/\\*]|\.\w+$", text)
