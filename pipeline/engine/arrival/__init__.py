"""Telling when a deposit has arrived whole, and copying one in."""
