"""Columns of integers that number classes. They are categories: class 2 is no nearer to 3 than to 9."""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any


def class_columns(schema: Any) -> set[str]:
    """Those that Hugging Face or pandas marked so in an Arrow schema, by names such as "meta.label"."""
    metadata = schema.metadata or {}
    names: set[str] = set()
    # Any program may have written these notes, and the table can be read without them.
    with suppress(ValueError, LookupError, TypeError, AttributeError):
        names.update(_class_labels(json.loads(metadata[b"huggingface"])["info"]["features"], ""))
    with suppress(ValueError, LookupError, TypeError):
        for column in json.loads(metadata[b"pandas"])["columns"]:
            if column["pandas_type"] == "categorical" and not column["metadata"]["ordered"]:
                names.add(column["field_name"])
    return names


def _class_labels(features: dict[str, Any], prefix: str) -> Iterator[str]:
    for name, feature in features.items():
        if not isinstance(feature, dict):
            continue
        if feature.get("_type") == "ClassLabel":
            yield prefix + name
        elif "_type" not in feature:
            yield from _class_labels(feature, f"{prefix}{name}.")
