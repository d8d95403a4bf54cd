"""Paths and pipes as decompressed, decoded bytes."""
