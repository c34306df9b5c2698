"""The daemon: scanning the watched directories, scheduling, and the workers. `loop` is the place to start reading.

A worker does three kinds of job, all in `jobs`: it runs a package's steps, calls an intake, or does background work.
An intake is called at an interval, whether or not there is work. Background work waits in the catalog, and gets a
worker only when there is some; it is defined in `operations/`, and `cli/commands/serve.py` gives it to the daemon.
With Celery there is a fourth, which `helping` starts: working on the batches of a package that another worker holds.
"""
