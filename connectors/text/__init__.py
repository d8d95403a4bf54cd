"""Text as items."""
