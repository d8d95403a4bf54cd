"""Tables as batches: which columns to read, and what their cells mean."""
