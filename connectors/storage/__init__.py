"""What we keep on disk: scratch files, the shuffle and states."""
