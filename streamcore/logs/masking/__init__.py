"""A record as a template: which of its fields vary. Start at `templates.py`."""
