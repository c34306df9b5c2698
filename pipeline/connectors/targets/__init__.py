"""Replica targets: one interface, and a driver for each kind."""
