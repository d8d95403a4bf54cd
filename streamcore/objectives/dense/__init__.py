"""The objectives on vectors."""
