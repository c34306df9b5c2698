"""Replica targets: one interface, and a driver for each kind.

    target.py         `Target`, which the rest of Muniment uses. It runs the driver in a child process.
    driver.py         `Driver`: what a kind must do, and what all kinds share
    driver_host.py    what runs in that child process
    own_keys.py       temporary names, and those of what is set aside
    <kind>.py         the driver of one kind: directory, irods, s3
    <kind>_*.py       its parts

docs/contributing.md says how to add a kind.
"""
