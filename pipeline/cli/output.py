"""Printing for people and for scripts. A file name is shown as text, whatever it holds."""

import json
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TextIO

from pipeline.base.text import readable

SHOWN = 20
EXIT_STATUS = {"completed": 0, "failed": 1, "rejected": 1, "waiting": 3, "running": 3}


def say(text: str = "", stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    shown = "\n".join(map(readable, text.split("\n")))
    print(shown.encode(stream.encoding, "backslashreplace").decode(stream.encoding), file=stream, flush=True)


def complain(text: str) -> None:
    say(text, sys.stderr)


def say_json(value: object) -> None:
    print(json.dumps(value, indent=2))


def say_table(rows: Sequence[Sequence[str]], indent: str = "") -> None:
    cells = [[readable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        say(indent + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def say_some(lines: Sequence[str], prefix: str) -> None:
    for line in lines[:SHOWN]:
        say(f"{prefix}{line}")
    if len(lines) > SHOWN:
        say(f"{prefix}... and {len(lines) - SHOWN:,} more. --json lists them all.")


def command_for(root: Path, words: str) -> str:
    return f"muniment --site {shlex.quote(str(root))} {words}"


def say_package(root: Path, package: dict[str, Any]) -> None:
    from pipeline.errors.catalogue import remedy

    at = "" if package["state"] == "completed" else f" at {package['step']}"
    say(f"{readable(package['name'])}: {package['state']}{at}")
    places = [("Id", package["id"]), ("Folder", package["path"]), ("AIP", package["aip"]), ("DIP", package["dip"])]
    places += [("SEDA SIP", path) for path in package["seda"]]
    say_table([(f"{label}:", value) for label, value in places if value], "  ")
    say_some(package["warnings"], "  Warning: ")
    say_some(package["changes"], "  Change: ")
    if error := package["error"]:
        message, *problems = error["message"].split("\n")
        say(f"  Error {error['code']}: {message}")
        say_some(problems, "    - ")
        say(f"  {remedy(error['code'])}")
        if error["code"] != "working-copy-missing":
            say(f"  To retry: {command_for(root, 'retry ' + package['id'])}")
    elif package["message"]:
        say(f"  {package['message']}")
    if package["state"] == "waiting" and Path(package["path"]).parent.parent.name == "approval":
        say(f"  Move it into approved/ or rejected/, or run: {command_for(root, 'approve ' + package['id'])}")
    elif package["state"] == "waiting" and Path(package["path"]).parent.name == "quarantine":
        say(f"  To release it now: {command_for(root, 'approve ' + package['id'])}")
    elif package["state"] == "waiting":
        say(f"  It goes on while the daemon runs: {command_for(root, 'serve')}")
