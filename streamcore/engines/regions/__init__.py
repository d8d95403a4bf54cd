"""Exemplars at large k: the space is cut into regions that each fit in memory. Start at `engine`."""
