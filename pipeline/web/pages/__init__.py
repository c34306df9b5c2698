"""The pages, rendered on the server. Each module's `router` is found by itself: see docs/contributing.md."""
