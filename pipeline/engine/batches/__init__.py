"""Running the batches of a file step. `holder` is the place to start reading.

The package's holder cuts the tasks into batches and lays them on a `board`, which is a folder in the package. Its own
`lanes` take them from there, and with Celery so does any `helper` that has seen its offer. What is `finished` outlasts
a kill. Every change of hands is one rename, so a worker that comes back late finds its folder gone and can add nothing.
"""
