"""Arrays, frames and iterables as batches."""
