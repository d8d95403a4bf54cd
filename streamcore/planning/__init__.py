"""The parts of making a `Plan`: reading the first items, resolving the options, and comparing two plans."""
