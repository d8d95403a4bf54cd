"""The objectives, by name. A new one is one file, and one line in `OBJECTIVES`."""
