"""From a table's fields and the options to the columns that are read. `choosing` has the single rules."""

from collections.abc import Sequence
from typing import Any

from streamcore.connectors.reader_options import ReaderOptions
from streamcore.connectors.tables import choosing
from streamcore.connectors.tables.choosing import ColumnGroup, listed, subject, subjects
from streamcore.connectors.tables.values import Field
from streamcore.errors import InputError, phrase
from streamcore.objectives.choice import mask_of
from streamcore.options import Options
from streamcore.roles import VALUE_ROLES
from streamcore.validation import Term


class ColumnChooser:
    """It chooses for one table, and gathers warnings as it goes. See `Columns.choose` for the arguments."""

    def __init__(
        self,
        fields: Sequence[Field],
        options: ReaderOptions,
        named: bool,
        inner: Sequence[Field],
        index: Sequence[Any],
    ) -> None:
        if options.all_columns and options.mix:
            raise InputError(phrase("{mix} names its own columns"), phrase("Leave out {all_columns}."))
        self._fields = fields
        self._options = options
        self._named = named
        self._find = choosing.ColumnFinder([*fields, *inner], named).find
        self.roles = {role.name: self._find(name).name for role, name in options.roles.items()}
        self.warnings: list[str] = []
        self._excluded = {self._find(name).name for name in options.exclude_column}
        self._free = self._unclaimed(fields, index)
        self._free_inner = self._unclaimed(inner, index)

    def choose(self) -> tuple[ColumnGroup, ...]:
        """The columns of each of the options' terms."""
        terms = self._options.terms
        if self._options.all_columns:
            return (self._choose_all(terms[0]),)
        parts = tuple(self._choose_for(term) for term in terms)
        self._warn_of_unused(parts[0], terms[0])
        return parts

    def _unclaimed(self, fields: Sequence[Field], index: Sequence[Any]) -> list[Field]:
        """The fields that may be chosen without being named."""
        taken = {*self._excluded, *self.roles.values(), *(name for name in index if isinstance(name, str))}
        within_excluded = tuple(f"{name}." for name in self._excluded)
        return [
            field
            for field in fields
            if field.name not in taken and not field.name.startswith(within_excluded)
        ]

    def _asked_for(self, term: Term) -> list[Field]:
        """The fields that the term names, less the excluded ones."""
        asked = list(dict.fromkeys(map(self._find, term.columns)))
        for role in VALUE_ROLES:
            for field in asked:
                if field.name == self.roles.get(role.name):
                    column = subject(field.name, self._named)
                    raise InputError(
                        f"{column} is the {role.name}, so it cannot be a feature too",
                        phrase("Name another with {column}."),
                    )
        return [field for field in asked if field.name not in self._excluded]

    def _choose_all(self, term: Term) -> ColumnGroup:
        """With `all_columns`: the named columns, or else every one that holds no ids."""
        ids: list[Field] = []
        chosen = self._asked_for(term)
        if not term.columns:
            for field in (*self._free, *self._free_inner):
                if field.kind == "record" or field.in_list:
                    continue
                if field.kind != "floats" and choosing.is_index(field.name):
                    ids.append(field)
                else:
                    chosen.append(field)
        part, warnings = choosing.standardised_columns(chosen, self._options.wants(term), self._named)
        self.warnings += warnings
        if names := [field.name for field in ids if field.name.strip()]:
            self.warnings.append(f"left out {subjects(names, self._named)}, because ids are not features.")
        return part

    def _choose_for(self, term: Term) -> ColumnGroup:
        wanted = self._options.wants(term)
        probabilistic = is_probabilistic(self._options)
        chosen = self._asked_for(term)
        if wanted in ("contents", "wording if any", "cells"):
            chosen, wanted = self._choose_to_clean(chosen, wanted)
        if wanted == "nothing":
            chosen = list(self._fields[:1])  # It only tells how many records there are.
        if not chosen and not term.columns:
            chosen = self._guess(wanted, probabilistic)
        if not chosen:
            there = listed([field.name for field in self._fields], self._named, 40) or "there are none"
            held = "text" if wanted in ("prose", "wording", "log lines") else "numbers, text or lists"
            raise InputError(
                f"no column is left that holds {held}", phrase("Name one with {column}: {}.", there)
            )
        chosen = choosing.with_words_as_text(chosen, wanted, bool(term.columns))
        part = choosing.part(chosen, wanted, probabilistic)._replace(mask=mask_of(term, self._options))
        if not probabilistic:
            self.warnings += choosing.numbers_to_cover(part, wanted, self._named)
        return part

    def _choose_to_clean(self, asked: list[Field], wanted: str) -> tuple[list[Field], str | None]:
        """The fields, and what to read them as. Where there is doubt, only rows that are equal are alike."""
        if [field.name for field in self._fields] == [choosing.ITEM]:
            asked = list(self._fields)
        if wanted != "cells":
            text = asked or choosing.sure_text(self._free, self._free_inner)
            if text and all(field.kind in ("text", "strings", "record") for field in text):
                return text, "wording"
            if wanted == "wording if any":
                return [], "nothing"
            numbers = asked or choosing.sure_vectors(self._free, self._free_inner)
            if numbers and not any(
                field.kind in ("text", "category") or field.has_words for field in numbers
            ):
                return numbers, None
        cells = [field for field in self._free if not choosing.is_index(field.name)]
        return asked or cells or self._free, "cells"

    def _guess(self, wanted: str | None, probabilistic: bool) -> list[Field]:
        """The fields for a term that names none. Probabilities are most likely in the one column of maps."""
        if probabilistic:
            for level in (self._free, self._free_inner):
                maps = [field for field in level if field.kind == "record" and not field.in_list]
                if chosen := maps if len(maps) == 1 else choosing.default(level, wanted):
                    return chosen
        return choosing.automatic(self._free, self._free_inner, wanted)

    def _warn_of_unused(self, part: ColumnGroup, term: Term) -> None:
        taken = {*self._excluded, *self.roles.values()}
        others = [field for field in self._fields if field.name not in taken]
        self.warnings += choosing.warnings(others, part, term, self._options.wants(term))
        if not term.columns:
            self.warnings += choosing.left_out(self._free, part, self._named)


def is_probabilistic(options: Options) -> bool:
    return str(options.params.get("probabilistic")).lower() == "true"
