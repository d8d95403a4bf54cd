"""The outside world to batches, and back."""
