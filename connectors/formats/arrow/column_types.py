"""Arrow's types at any depth: their plain forms, and one type for the columns of several files.

Arrow can join and reorder arrays of only some types. So picks are put together in plain types, which spell
each kind of value in one way, and get their own types back at the end.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa
from pyarrow import types

_STEP = "\x1f"
_UNITS = ("s", "ms", "us", "ns")


def is_bytes(kind: Any) -> bool:
    return str(kind).removeprefix("large_").removesuffix("_view") in ("string", "binary")


def is_list(kind: Any) -> bool:
    return bool(types.is_nested(kind) and kind.num_fields == 1) and not (
        types.is_struct(kind) or types.is_map(kind) or types.is_union(kind)
    )


def children(kind: Any) -> list[Any]:
    """The fields of a record, the one of a list, or the entries of a map."""
    has_children = types.is_struct(kind) or types.is_map(kind) or is_list(kind)
    return [kind.field(place) for place in range(kind.num_fields)] if has_children else []


def with_children(kind: Any, fields: Sequence[Any]) -> Any:
    if types.is_struct(kind):
        return pa.struct(fields)
    if types.is_map(kind):
        key, item = fields[0].type
        return pa.map_(key.with_nullable(False), item, kind.keys_sorted)
    if types.is_fixed_size_list(kind):
        return pa.list_(fields[0], kind.list_size)
    if types.is_list_view(kind) or types.is_large_list_view(kind):
        return pa.list_view(fields[0]) if types.is_list_view(kind) else pa.large_list_view(fields[0])
    return pa.list_(fields[0]) if types.is_list(kind) else pa.large_list(fields[0])


def child_path(path: str, kind: Any, field: Any) -> str:
    """A path names a column or something within it. Writers disagree on what a list's field is called."""
    return path + _STEP + (field.name if types.is_struct(kind) else "")


def plain_type(kind: Any) -> Any:
    """Without extensions, dictionaries, runs and views, with 64-bit offsets, and with room for nulls."""
    if isinstance(kind, pa.BaseExtensionType):
        return plain_type(kind.storage_type)
    if types.is_dictionary(kind) or types.is_run_end_encoded(kind):
        return plain_type(kind.value_type)
    if is_bytes(kind):
        return pa.large_string() if "string" in str(kind) else pa.large_binary()
    fields = [pa.field(field.name, plain_type(field.type)) for field in children(kind)]
    if is_list(kind) and not types.is_fixed_size_list(kind):
        return pa.large_list(fields[0])
    return with_children(kind, fields) if fields else kind


def leaf_types(kind: Any, path: str) -> Iterator[tuple[str, Any]]:
    """The types within a type that have no children, by their paths. A dictionary is one."""
    kind = getattr(kind, "storage_type", kind)
    if not children(kind):
        yield path, kind
    for field in children(kind):
        yield from leaf_types(field.type, child_path(path, kind, field))


def leaf_arrays(array: Any, path: str) -> Iterator[tuple[str, Any]]:
    """The same for the arrays within an array. Those within lists are not cut to the array's slice."""
    array = getattr(array, "storage", array)
    kind = array.type
    if not children(kind):
        yield path, array
    for place, field in enumerate(children(kind)):
        inner = array.field(place) if types.is_struct(kind) else array.values
        yield from leaf_arrays(inner, child_path(path, kind, field))


def with_leaf_types(kind: Any, path: str, changes: dict[str, Any]) -> Any:
    if path in changes:
        return changes[path]
    if not any(changed.startswith(path + _STEP) for changed in changes):
        return kind
    kind = getattr(kind, "storage_type", kind)
    fields = [
        field.with_type(with_leaf_types(field.type, child_path(path, kind, field), changes))
        for field in children(kind)
    ]
    return with_children(kind, fields)


def common_field(ours: Any, theirs: Any, *, coarse_times: bool = False) -> Any:
    """A field for the values of both. It raises one of Arrow's errors if there is none.

    Finer units of time span fewer years, so `coarse_times` asks for the coarser of two.
    """
    kind = _common_type(ours.type, theirs.type, coarse_times)
    return ours.with_type(kind).with_nullable(ours.nullable or theirs.nullable)


def _common_type(ours: Any, theirs: Any, coarse_times: bool) -> Any:
    if ours == theirs or types.is_null(theirs):
        return ours
    if types.is_null(ours):
        return theirs
    if types.is_dictionary(ours) and types.is_dictionary(theirs):
        index = max(ours.index_type, theirs.index_type, key=lambda kind: kind.bit_width)
        values = _common_type(ours.value_type, theirs.value_type, coarse_times)
        return pa.dictionary(index, values, ours.ordered and theirs.ordered)
    if types.is_dictionary(ours) or types.is_dictionary(theirs):
        ours, theirs = (each.value_type if types.is_dictionary(each) else each for each in (ours, theirs))
        return _common_type(ours, theirs, coarse_times)
    if children(ours) and children(theirs) and (ours.id == theirs.id or (is_list(ours) and is_list(theirs))):
        return _common_container(ours, theirs, coarse_times)
    if plain_type(ours) == plain_type(theirs):
        return plain_type(ours)
    if coarse_times and types.is_timestamp(ours) and types.is_timestamp(theirs):
        return min(ours, theirs, key=lambda kind: _UNITS.index(kind.unit))
    schemas = [pa.schema([("", kind)]) for kind in (ours, theirs)]
    return pa.unify_schemas(schemas, promote_options="permissive").types[0]


def _common_container(ours: Any, theirs: Any, coarse_times: bool) -> Any:
    if not types.is_struct(ours):
        field = common_field(ours.field(0), theirs.field(0), coarse_times=coarse_times)
        is_alike = ours.id == theirs.id and getattr(ours, "list_size", 0) == getattr(theirs, "list_size", 0)
        return with_children(ours, [field]) if is_alike else pa.large_list(field)
    ours_by_name, theirs_by_name = ({field.name: field for field in kind} for kind in (ours, theirs))
    fields = []
    for name in ours_by_name | theirs_by_name:
        absent = pa.field(name, pa.null())
        pair = ours_by_name.get(name, absent), theirs_by_name.get(name, absent)
        fields.append(common_field(*pair, coarse_times=coarse_times))
    return pa.struct(fields)
