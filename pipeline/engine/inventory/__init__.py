"""Comparing a package's folder with its inventory, and restoring what is damaged."""
