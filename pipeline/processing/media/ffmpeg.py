"""Checking a recording that a rule's own command made."""

from pipeline.processing.media.recordings.proof import prove as opened

__all__ = ["opened"]
