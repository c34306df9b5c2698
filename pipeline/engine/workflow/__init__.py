"""Workflows: one model, its two spellings, and the checks on it."""
