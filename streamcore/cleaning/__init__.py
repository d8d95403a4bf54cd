"""Finding the records to drop: empty ones, copies, near-copies, leaks and outliers. Start at `steps.py`."""
