"""A streaming engine on a topic: workers cut and compress blocks, and a collector merges and finishes."""
