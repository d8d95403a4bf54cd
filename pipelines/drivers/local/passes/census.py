"""How many items each group has, and which groups got no pick."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from streamcore.errors import phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.results.picks import Picks

_MANY = 2**16
"""With more groups than this, it is no news that some get no pick."""
_LISTED = 20


class GroupCensus:
    """It counts the groups of the batches that pass through it."""

    def __init__(self, exact: bool) -> None:
        """Unless it must be `exact`, it gives up where there are very many groups."""
        self._exact = exact
        self._names: dict[int, str] = {}
        self.groups = np.empty(0, np.uint64)
        self.sizes = np.empty(0, np.int64)

    @property
    def is_whole(self) -> bool:
        return self._exact or len(self.groups) <= _MANY

    def take_names(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        """For the batches of a reader, which are the only ones that carry the groups' names."""
        for batch in batches:
            if len(self._names) < _MANY:
                self._names.update(batch.group_names or {})
            yield replace(batch, group_names=None)

    def count(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        for batch in batches:
            if batch.group is not None and self.is_whole:
                self._add(batch.group)
            yield batch

    def places_of(self, picks: Picks) -> Array:
        """Each pick's group, as a place in `groups`."""
        return np.searchsorted(self.groups, np.concatenate([np.asarray(batch.group) for batch in picks]))

    def notices(self, picks: Picks, floor: int | None) -> Iterator[str]:
        if not self.is_whole or not len(self.groups):
            return
        counts = np.bincount(self.places_of(picks), minlength=len(self.groups))
        short = np.flatnonzero(counts < np.minimum(floor or 1, self.sizes))
        if not len(short):
            return
        which = f"{len(short):,} of the {len(self.groups):,} groups"
        names = self._list(short[np.argsort(-self.sizes[short], kind="stable")])
        if floor:
            cause = "Their other records are ones that you already have, or would lower the value."
            yield phrase("{} got fewer picks than {min_per_group}: {}. {}", which, names, cause)
        elif len(picks) < len(self.groups):
            yield f"{which} got no pick, as there are fewer picks than groups: {names}."
        else:
            yield phrase("{} got no pick: {}. To keep every group, pass {min_per_group:1}.", which, names)

    def _add(self, groups: Array) -> None:
        new, sizes = np.unique(groups, return_counts=True)
        self.groups, places = np.unique(np.append(self.groups, new), return_inverse=True)
        self.sizes = np.bincount(places, np.append(self.sizes, sizes)).astype(np.int64)

    def _list(self, places: Array) -> str:
        listed = ", ".join(self._name(group) for group in self.groups[places[:_LISTED]])
        return listed if len(places) <= _LISTED else f"{listed} and {len(places) - _LISTED:,} more"

    def _name(self, group: np.uint64) -> str:
        """A group that is an integer stands for itself, and needs no name."""
        name = self._names.get(int(group))
        return str(group.astype(np.int64)) if name is None else f'"{name[:40]}"'
