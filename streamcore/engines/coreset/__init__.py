"""The paper's method (§1.2): blocks, their core-sets, levels and the finish. Start at `stream`."""
