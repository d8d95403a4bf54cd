"""A table's fields, and those within them: "meta.lang" in a record, and "data.0" first in a list."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from streamcore.connectors.tables import values
from streamcore.connectors.tables.choosing import ITEM, unique
from streamcore.connectors.tables.values import LISTS, Field


def list_places(names: Collection[str]) -> list[int]:
    """The places in lists that are worth a look: the first, and any that these names hold."""
    steps = (step.strip() for name in names for step in name.split(".")[1:])
    return sorted({0, *(int(step) for step in steps if step.isdecimal() and len(step) < 10)})


def row_cells(rows: Sequence[Any], name: str) -> list[Any]:
    """A column of dicts, or of lists by its position from 1. A row that lacks it gives None."""
    if name == ITEM:
        return rows if isinstance(rows, list) else list(rows)
    return [row[name] if type(row) is dict and name in row else _cell(row, name, 1) for row in rows]


def row_fields(rows: Sequence[Any], prefix: str = "") -> list[Field]:
    found: dict[str, list[Any]] = {}
    for row in rows:
        if not isinstance(row, Mapping):
            continue
        for key, value in row.items():
            found.setdefault(f"{prefix}{key}", []).append(value)
    return [values.field(name, column) for name, column in found.items()]


def inner_fields(outer: Sequence[Field], rows: int, places: Sequence[int]) -> list[Field]:
    """The fields within Python values, level by level. The head has `rows` rows."""
    found: list[Field] = []
    for _ in range(values.MAX_DEPTH):
        outer = [inner for field in outer for inner in _within(field, rows, places)]
        found += outer
    return found


def by_name(table: Any, named: bool = True) -> dict[str, Any]:
    names = unique(table.column_names) if named else map(str, range(1, table.num_columns + 1))
    return dict(zip(names, table.columns, strict=True))


def arrow_inner(
    outer: Mapping[str, Any], places: Sequence[int], in_list: bool = False, usual: bool = True
) -> Iterator[tuple[str, Any, bool, bool]]:
    """The arrays within Arrow arrays, each with its name and what `Field` calls `in_list` and `usual`."""
    import pyarrow as pa

    from streamcore.connectors.tables import arrow_cells

    for name, column in outer.items():
        listed = arrow_cells.holds_nested_lists(column.type)
        alone = True
        if listed:
            inner = {f"{name}.{place}": arrow_cells.element(column, place) for place in places}
            alone = arrow_cells.longest(column) == 1
        elif pa.types.is_struct(column.type):
            inner = {f"{name}.{f.name}": part for f, part in zip(column.type, column.flatten(), strict=True)}
        else:
            continue
        for key, array in inner.items():
            traits = in_list or listed, usual and alone and 2 * array.null_count <= len(array)
            yield key, array, *traits
            yield from arrow_inner({key: array}, places, *traits)


def _within(field: Field, rows: int, places: Sequence[int]) -> Iterator[Field]:
    cells = field.head() if field.kind in ("record", "text", "other") else ()
    lists = [cell for cell in cells if isinstance(cell, list | tuple)]
    inner = row_fields(cells, field.name + ".") if field.kind == "record" else []
    if listed := not inner and any(
        isinstance(first, (Mapping, *LISTS)) for cell in lists for first in cell[:1]
    ):
        inner = [values.field(f"{field.name}.{at}", [c[at] for c in lists if at < len(c)]) for at in places]
    usual = field.usual and not (listed and max(map(len, lists)) > 1)
    for each in inner:
        held = sum(cell is not None for cell in each.head())
        yield each._replace(in_list=field.in_list or listed, usual=usual and 2 * held >= rows)


def _cell(row: Any, name: str, first_place: int = 0) -> Any:
    if isinstance(row, LISTS):
        step, dot, rest = name.partition(".")
        place = int(step) - first_place if step.isdecimal() else -1
        if not 0 <= place < len(row):
            return None
        return _cell(row[place], rest) if dot else row[place]
    if not isinstance(row, Mapping):
        return None
    for key, value in row.items():
        if str(key) == name:
            return value
        if isinstance(value, (Mapping, *LISTS)) and name.startswith(f"{key}."):
            return _cell(value, name.removeprefix(f"{key}."))
    return None
