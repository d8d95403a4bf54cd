"""The answer, and what may be claimed of it."""
