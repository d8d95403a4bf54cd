"""The unit in which to read the INT96 timestamps of Spark, Hive and Impala.

They count nanoseconds over any span of years. Arrow's nanoseconds reach only from 1677 to 2262, and it
wraps other dates round without a word: 9999-12-31 becomes 1816-03-29.
"""

from typing import Any

import numpy as np
import pyarrow as pa

from streamcore.connectors.formats.arrow.column_types import leaf_arrays
from streamcore.connectors.tables.arrow_cells import buffer

_MOST_MICROSECONDS = (2**63 - 1) // 1000 - 1
_MANY_ROWS = 2**17
_known: dict[tuple[Any, ...], bool] = {}
"""For large files, which a cluster's worker opens once for each of their splits."""


def int96_paths(file: Any) -> list[str]:
    leaves = (file.schema.column(place) for place in range(len(file.schema)))
    return [leaf.path for leaf in leaves if leaf.physical_type == "INT96"]


def has_distant_times(file: Any, paths: list[str], name: str) -> bool:
    """Whether nanoseconds cannot hold some timestamp of a Parquet file, which reads INT96 as microseconds.

    Such columns have no statistics, so they are read for it.
    """
    if file.metadata.num_rows < _MANY_ROWS:
        return _scan(file, paths)
    sizes = (file.metadata.row_group(group).total_byte_size for group in range(file.num_row_groups))
    key = (name, file.metadata.serialized_size, file.metadata.num_rows, *sizes)
    if key not in _known:
        _known[key] = _scan(file, paths)
    return _known[key]


def _scan(file: Any, paths: list[str]) -> bool:
    for group in range(file.num_row_groups):
        for rows in file.iter_batches(row_groups=[group], columns=paths, use_threads=False):
            for _, leaf in (leaf for column in rows.columns for leaf in leaf_arrays(column, "")):
                if pa.types.is_timestamp(leaf.type):
                    times = buffer(leaf.drop_null(), np.int64)
                    if np.abs(times).max(initial=0) > _MOST_MICROSECONDS:
                        return True
    return False
