"""The daemon: scanning the watched directories, scheduling, and the workers."""
