"""The splits of a data set, as its files' names show them. Test rows must not be picked for training."""

import posixpath
import re
from collections.abc import Sequence

_KEYWORD = re.compile(
    r"(?i)(?<![a-z])(train(?:ing)?|test(?:ing)?|val(?:id(?:ation)?)?|dev|eval(?:uation)?)(?![a-z])"
)
_HUB_SHARD = re.compile(r"([^/]+?)-\d{5}-of-\d{5}[^/]*$")
"""The Hugging Face hub names a file after its split, whatever that is called."""


def find_splits(files: Sequence[str]) -> dict[str, str]:
    """For each split, a pattern that matches its files. It is empty unless they belong to several.

    One of them must be for training, so that folders such as env=dev and env=test are no splits.
    """
    shared = len(posixpath.commonpath([posixpath.dirname(file) for file in files]))
    members: dict[str, dict[str, str]] = {}
    for file in files:
        found = _KEYWORD.search(file, shared)
        shard = _HUB_SHARD.search(file, shared)
        if shard and (found is None or found.start() >= shard.start()):
            members.setdefault(shard[1], {})[file] = file[: shard.end(1) + 1]
        elif found:
            members.setdefault(found[1], {})[file] = file[: found.end()]
    training = [name for name in members if _is_training(name)]
    if not training or len(training) == len(members):
        return {}
    in_order = sorted(members, key=lambda name: (not _is_training(name), name))
    return {name: _pattern(name, members[name]) for name in in_order}


def _is_training(name: str) -> bool:
    found = _KEYWORD.search(name)
    return found is not None and found[1].lower().startswith("train")


def _pattern(name: str, starts: dict[str, str]) -> str:
    """`starts` has each file's path up to the end of the split's name."""
    if len(starts) == 1:
        return next(iter(starts))
    distinct = set(starts.values())
    return distinct.pop() + "*" if len(distinct) == 1 else f"**/*{name}*"
