"""A selection as rounds of steps with shuffles between them, written once for Beam and for Dask."""
