"""The release of Muniment."""

__version__ = "0.2.0"
