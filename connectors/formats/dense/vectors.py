"""What npy and fvecs share: rows of one size in binary, whose columns are named by position."""

from dataclasses import dataclass, replace

import numpy as np

from streamcore.connectors.files.inputs import MAX_RECORD, Chunk
from streamcore.connectors.formats.base import SMALL_SHARD, Format, Layout, Parsed
from streamcore.connectors.formats.layout import FormatDetails
from streamcore.connectors.formats.numeric_roles import role_from_numbers
from streamcore.connectors.python.containers import kernel_dtype
from streamcore.connectors.tables.choosing import ColumnFinder, listed, quoted
from streamcore.connectors.tables.values import Field
from streamcore.errors import InputError, mention, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, Ragged, as_ragged
from streamcore.objectives.faults import Fault


@dataclass(frozen=True)
class ArrayDetails(FormatDetails):
    """What the rows were stored as. Each format fills the fields that its header needs."""

    dtype: str
    shape: list[int] | None = None
    """That of one row."""
    width: int | None = None
    """For fvecs, which has no shape."""
    stored_as: str | None = None
    """For safetensors: its own name of the type."""
    array: str | None = None
    """The array's name, in a file that may hold several."""


class DenseFormat(Format):
    """Rows of one size, in binary."""

    text = False
    unit = "row"
    details_type = ArrayDetails

    def set_layout(self, details: ArrayDetails, width: int, row_bytes: int) -> None:
        """`examine` calls this once it knows what a row is."""
        dtype = np.dtype(details.dtype)
        if row_bytes > MAX_RECORD:
            raise self.input.error(
                "a row is longer than 64 MiB", phrase("Use fewer columns, or check {format}.")
            )
        if self.options.all_columns:
            raise InputError(
                phrase("{all_columns:True} is for tables"), phrase("Pass {scale:standard} for an array.")
            )
        self.bundle_bytes = (self.count or 0) * row_bytes
        self.bundle_key = (dtype, row_bytes) if 0 < self.bundle_bytes <= SMALL_SHARD else None
        self.dtype = dtype
        self.width = width
        self.row_bytes = row_bytes
        self._roles = {role: self._position(role.option, name) for role, name in self.options.roles.items()}
        excluded = {self._position("exclude_column", name) for name in self.options.exclude_column}
        unused = excluded | set(self._roles.values())
        self._terms: list[Array | None] = []
        for term in self.options.terms:
            chosen = np.array([self._position("column", name) for name in term.columns] or np.arange(width))
            chosen = chosen[~np.isin(chosen, list(unused))]
            if not len(chosen):
                raise self.input.error("no column is left to select by", "Exclude fewer, or name others.")
            self._terms.append(chosen if term.columns or unused else None)
        used = width if self._terms[0] is None else len(np.unique(np.concatenate(self._terms)))  # type: ignore[arg-type]
        columns = f"all {width:,}" if used == width else f"{used:,} of {width:,}"
        self.layout = Layout(
            self.name,
            f"{self.name}, {columns} {'columns' if width > 1 else 'column'} of {dtype.name}",
            columns=(f"{width} of {dtype.name}",),
            format_details=details,
        )

    def array_among(self, names: list[str]) -> str:
        """The array to read, where a file may hold several. A column that names none is a position."""
        finder = ColumnFinder([Field(name, "floats") for name in names], named=True)
        wanted = [name for name in self.options.column if name in names or not name.strip().isdecimal()]
        if not names:
            raise InputError("it holds no array", "Save one in it.")
        if len(wanted) > 1 or (len(names) > 1 and not wanted):
            raise InputError(
                f"there are several arrays: {listed(names, most=40)}", phrase("Name one with {column}.")
            )
        self.options = replace(self.options, column=tuple(n for n in self.options.column if n not in wanted))
        return finder.find(wanted[0]).name if wanted else names[0]

    def name_array(self, name: str) -> None:
        description = f"{self.layout.description} in {quoted(name)}"
        details = replace(ArrayDetails.of(self.layout), array=name)
        self.layout = replace(self.layout, description=description, format_details=details)

    def cut(self, data: Array) -> int:
        return len(data) - len(data) % self.row_bytes

    def splits(self, size: int) -> list[tuple[int, int | None]]:
        if not self.splittable or self.input.size is None:
            return [(self.begin, None)]
        step = max(1, size // self.row_bytes) * self.row_bytes
        *starts, last = range(self.begin, self.input.size, step)
        return [*((start, start + step) for start in starts), (last, None)]

    def measure(self, chunk: Chunk) -> tuple[int, int]:
        rows = -(-len(chunk.data) // self.row_bytes)
        return rows, rows

    def items(self, stored: Array) -> Parsed:
        """The items of a matrix of rows as they were stored."""
        stored = np.require(stored, self.dtype.newbyteorder("="), ["C", "A"])
        with np.errstate(all="ignore"):
            rows = stored.astype(kernel_dtype(stored.dtype), copy=False)
        roles = {}
        faults: list[Fault] = []
        for role, place in self._roles.items():
            roles[role], found = role_from_numbers(role, rows[:, place])
            faults += found
        records = None
        if self._terms[0] is not None or stored.itemsize > 8:
            offsets = np.arange(len(rows) + 1) * self.width * stored.itemsize
            records = Ragged("bytes", offsets, stored.reshape(-1).view(np.uint8))
        data = tuple(rows if chosen is None else rows.take(chosen, axis=1) for chosen in self._terms)
        keys = np.empty(len(rows), np.int64)
        batch = Batch(keys, data, records=records).with_roles(roles)
        return Parsed(batch, len(rows), None, faults)

    @staticmethod
    def stored_rows(picks: Batch, layout: Layout) -> Array:
        """The picks' numbers as the input held them, all columns, end to end."""
        dtype = np.dtype(ArrayDetails.of(layout).dtype)
        if picks.records is None:
            rows = picks.vectors
        else:
            rows = as_ragged(picks.records).values.view(dtype.newbyteorder("="))
        return np.ascontiguousarray(rows, dtype).reshape(-1)

    def _position(self, option: str, name: str) -> int:
        digits = name.strip()
        if not (
            digits.isascii() and digits.isdigit() and len(digits) < 19 and 1 <= int(digits) <= self.width
        ):
            hint = phrase("Give {} a position from 1 to {}.", mention(option), self.width)
            raise InputError(f'there is no column "{name}"', hint)
        return int(digits) - 1
