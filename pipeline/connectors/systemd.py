"""Running under systemd: the units for a site, and the messages that tell systemd how the daemon is."""

import os
import re
import socket
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel

from pipeline.errors import UsageError
from pipeline.site import Site

_HARDENING = """\
NoNewPrivileges=yes
# To see whether another user is still writing a dropped file.
CapabilityBoundingSet=CAP_LEASE
AmbientCapabilities=CAP_LEASE
ProtectSystem=strict
ProtectHome=read-only
PrivateTmp=yes
PrivateDevices=yes
ProtectClock=yes
ProtectControlGroups=yes
ProtectKernelLogs=yes
ProtectKernelModules=yes
ProtectKernelTunables=yes
LockPersonality=yes
RestrictNamespaces=yes
RestrictRealtime=yes
RestrictAddressFamilies=AF_UNIX AF_INET AF_INET6 AF_NETLINK
SystemCallArchitectures=native
"""
_WRITTEN_FOLDERS = ("path", "deposit_folder")


def notify(message: str) -> None:
    """Does nothing outside systemd."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
            link.sendto(message.encode(), socket.MSG_DONTWAIT, re.sub("^@", "\0", address))


def units(site: Site, user: str, name: str) -> dict[str, str]:
    """By file name: the daemon's unit, and a worker's if the site has a broker."""
    for word in (user, name):
        if not re.fullmatch(r"[A-Za-z_][\w.-]*", word, re.ASCII):
            raise UsageError(f"'{word}' cannot name a user or a unit. Use letters, digits and dashes.")
    if user == "root":
        raise UsageError("Muniment opens strangers' files, so it must not run as root. Name another user with --user.")
    made = {f"{name}.service": _unit(site, user, "serve", "ingest daemon", "Type=notify\nWatchdogSec=10min")}
    if site.settings.celery.broker:
        made[f"{name}-worker.service"] = _unit(site, user, "worker", "worker", "Type=exec")
    return made


def _unit(site: Site, user: str, command: str, title: str, kind: str) -> str:
    written = [site.root, *(folder for folder in _folders(site.settings) if not folder.is_relative_to(site.root))]
    start = " ".join(
        _quoted(word).replace("$", "$$") for word in (sys.executable, "-m", "pipeline", "--site", site.root)
    )
    return f"""\
[Unit]
Description=Muniment {title}
Wants=network-online.target
After=network-online.target remote-fs.target clamav-daemon.service postgresql.service

[Service]
{kind}
User={user}
ExecStart={start} {command}
Restart=on-failure
RestartSec=5
# 2 means wrong settings, which a restart does not mend.
RestartPreventExitStatus=2
# The daemon stops its workers itself, and lets each end its step.
KillMode=mixed
TimeoutStopSec=60
OOMPolicy=continue
UMask=0007
ReadWritePaths={" ".join(_quoted(f"-{folder}") for folder in written)}
{_HARDENING}
[Install]
WantedBy=multi-user.target
"""


def _folders(settings: object) -> Iterator[Path]:
    """The folders that the settings have Muniment write to."""
    items = dict(settings) if isinstance(settings, BaseModel | dict) else {}
    for key, value in items.items():
        yield from [value] if isinstance(value, Path) and key in _WRITTEN_FOLDERS else _folders(value)


def _quoted(word: object) -> str:
    text = str(word)
    if not text.isprintable():
        raise UsageError(f"systemd cannot take the path {text!r}. Give it a plainer name.")
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%") + '"'
