"""Items as they travel: columnar batches, their hashes and their bytes."""
