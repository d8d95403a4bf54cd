"""Answers, written out."""
