"""Passes over all the items that choose no picks: they assign, certify or embed."""
