"""The paper's method (§1.2): each block's core-set, levels of them, and the finish. Start at `engine`."""
