"""One package's way through its steps."""
