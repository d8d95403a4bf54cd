"""The live files of a Delta Lake table, as its own library finds them in the table's log."""

import json
import os
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np

from streamcore.connectors.extras import require_extra
from streamcore.connectors.files import remote
from streamcore.errors import InputError

_PHYSICAL_NAME = "delta.columnMapping.physicalName"


class TablePart(NamedTuple):
    """What turns the rows of one Parquet file into rows of its table. Arrow serialised all but `deleted`."""

    schema: bytes
    """The table's. An older file may lack some of its columns, or have narrower types."""
    stored_schema: bytes
    """The same under the names that the files use, which stay when a column is renamed."""
    partitions: bytes
    """A stream with one row: the columns that have one value in the file, and are not stored in it."""
    deleted: bytes
    """A bit for each row, the lowest first. The rows beyond the last bit are live."""


def live_files(folder: str) -> dict[str, TablePart]:
    """By their paths below the table's folder, the oldest first."""
    require_extra("delta", "deltalake", needed_by=f"the Delta Lake table {remote.shown(folder)}")
    import deltalake
    import pyarrow as pa

    try:
        address = remote.shown(folder) if remote.is_url(folder) else os.path.abspath(folder)
        table = deltalake.DeltaTable(address, storage_options=_storage_options(folder))
        added = pa.table(table.get_add_actions())
        described = json.loads(table.schema().to_json())
        stored = deltalake.Schema.from_json(json.dumps(_with_stored_names(described)))
        schemas = [pa.schema(each.to_arrow()) for each in (table.schema(), stored)]
        deleted = _deleted_rows(table)
    except (deltalake.exceptions.DeltaError, OSError, ValueError) as error:
        problem = f"the log of this Delta Lake table cannot be read ({str(error).splitlines()[0]})"
        hint = "Check that the table is whole, or export it as Parquet."
        raise InputError(problem, hint, where=remote.shown(folder)) from error

    schema, stored_schema = (each.serialize().to_pybytes() for each in schemas)
    if len(added):
        added = added.sort_by([("modification_time", "ascending"), ("path", "ascending")])
    files = {}
    for row, encoded in enumerate(added["path"].to_pylist()):
        path = unquote(encoded)
        if path.startswith("/") or ":/" in path or ".." in path.split("/"):
            problem = "this Delta Lake table has files outside its folder, as a shallow clone does"
            raise InputError(problem, "Export it as Parquet.", where=remote.shown(folder))
        files[path] = TablePart(schema, stored_schema, _partitions(added, row), deleted.pop(path, b""))
    for path in deleted:
        problem = f"this Delta Lake table deletes rows of {path}, which is none of its files"
        raise InputError(problem, "Export it as Parquet.", where=remote.shown(folder))
    return files


def _storage_options(folder: str) -> dict[str, str]:
    """The library reaches S3 by itself, so it is told what fsspec takes from the URL and the environment."""
    options = {}
    if folder.lower().startswith(("s3://", "s3a://")):
        if login := remote.login_of(folder):
            options = {"AWS_ACCESS_KEY_ID": login[0], "AWS_SECRET_ACCESS_KEY": login[1]}
        if os.environ.get("AWS_ENDPOINT_URL", "").startswith("http://"):
            options["AWS_ALLOW_HTTP"] = "true"
    return options


def _with_stored_names(described: Any) -> Any:
    """A schema in Delta's JSON, with every field at any depth under its physical name."""
    if isinstance(described, list):
        return list(map(_with_stored_names, described))
    if not isinstance(described, dict):
        return described
    renamed = {key: _with_stored_names(value) for key, value in described.items() if key != "metadata"}
    if "metadata" in described:
        renamed["name"] = described["metadata"].get(_PHYSICAL_NAME, described["name"])
        renamed["metadata"] = {}
    return renamed


def _deleted_rows(table: Any) -> dict[str, bytes]:
    import pyarrow as pa

    if "deletionVectors" not in (table.protocol().reader_features or ()):
        return {}
    root = unquote(table.table_uri).rstrip("/") + "/"
    deleted = {}
    for batch in pa.RecordBatchReader.from_stream(table.deletion_vectors()):
        for address, kept in zip(batch["filepath"].to_pylist(), batch["selection_vector"], strict=True):
            bits = np.packbits(~kept.values.to_numpy(zero_copy_only=False), bitorder="little")
            deleted[unquote(address).removeprefix(root)] = bits.tobytes()
    return deleted


def _partitions(added: Any, row: int) -> bytes:
    import pyarrow as pa

    if "partition" not in added.column_names:
        return b""
    values = pa.RecordBatch.from_struct_array(added["partition"].take([row]).combine_chunks())
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, values.schema) as writer:
        writer.write_batch(values)
    return bytes(sink.getvalue())
