"""Replica targets: one interface, and a driver for each kind.

    target.py         `Target`, which the rest of Muniment uses. It runs the driver in a child process.
    driver.py         `Driver`: what a kind must do, and what all kinds share
    driver_host.py    what runs in that child process
    <kind>.py         the driver of one kind: directory, irods, s3

To add a kind, say `sftp`:

1. In `pipeline/settings/replicas.py`, subclass `TargetSettings` with `kind: Literal["sftp"]` and a `place`, and add
   the class to `AnyTargetSettings` there.
2. Write `sftp.py` here, with a subclass of `Driver`, and end it with `DRIVER = SftpDriver`. It is found by the kind's
   name. `directory.py` is the shortest example.
3. Add it to the `place` fixture in `tests/support/replica_fixtures.py`, so that the tests of every kind run on it.
"""
