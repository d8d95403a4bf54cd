"""Folders that are more than their files: tables with a log, and data sets with splits."""
