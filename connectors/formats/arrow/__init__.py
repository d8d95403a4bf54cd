"""Formats that pyarrow reads."""
