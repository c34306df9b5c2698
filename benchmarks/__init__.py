"""Timings of whole processes. `python -m benchmarks --help` says how to run them."""
