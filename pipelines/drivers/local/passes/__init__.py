"""The passes of one selection on this machine: those that prepare it, and those of a call from Python."""
