"""The ways to get from a stream to an answer. `base` is their interface, and `choose` picks one."""
