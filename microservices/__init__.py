"""Muniment's own steps, grouped by stage. Each module is named as its step is."""
