"""Ingest by manifest: files are read where they lie, and sent to every store."""
