"""Formats with a set or a document on each line."""
