"""How long each waiting package has to wait, counted in a way that setting the clock does not change.

A package's `due` is a time by the clock. Its timer says how that clock stood against the machine's uptime, so a later
reader on the same boot can tell by how much the clock has been set since.
"""

import os
import time
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import Column, Connection, Double, ForeignKey, String, Table, Text

from pipeline.catalog.schema import metadata

timers = Table(
    "timers",
    metadata,
    Column("package_id", String(36), ForeignKey("packages.id"), primary_key=True, nullable=False),
    Column("due", Double, nullable=False),  # The timer counts only while the package still has this `due`.
    Column("length", Double, nullable=False),  # The seconds that were left when it was set.
    Column("boot", Text, nullable=False),
    Column("uptime", Double, nullable=False),
    Column("booted_at", Double, nullable=False),
)


class Clocks(NamedTuple):
    """The clock and the uptime, read together."""

    now: float
    boot: str
    """Names the span over which uptimes compare. Empty where the system does not say."""
    uptime: float

    @property
    def booted_at(self) -> float:
        """When the machine started, by the clock as it is now. It changes only when the clock is set."""
        return self.now - self.uptime


def read_clocks() -> Clocks:
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        container = os.stat("/proc/self/ns/pid").st_ino  # A container may count its uptime from its own start.
        uptime = float(Path("/proc/uptime").read_text().split()[0])
    except OSError:
        return Clocks(time.time(), "", 0)
    return Clocks(time.time(), f"{boot}/{container}", uptime)


def set_timer(connection: Connection, package_id: str, due: float, clocks: Clocks) -> None:
    clear_timer(connection, package_id)
    reading = {"boot": clocks.boot, "uptime": clocks.uptime, "booted_at": clocks.booted_at}
    connection.execute(timers.insert(), {"package_id": package_id, "due": due, "length": due - clocks.now, **reading})


def clear_timer(connection: Connection, package_id: str) -> None:
    connection.execute(timers.delete().where(timers.c.package_id == package_id))
