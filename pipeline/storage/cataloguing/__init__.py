"""Entering stored AIPs in a catalog that lacks them, from what each AIP says of itself."""
