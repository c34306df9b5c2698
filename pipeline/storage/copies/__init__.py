"""Keeping every copy of an AIP good: sending replicas, auditing and repairing."""
