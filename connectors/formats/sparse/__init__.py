"""Graphs and sparse matrices."""
