"""Backing the catalog up, and getting it back from a backup or from the AIPs."""
