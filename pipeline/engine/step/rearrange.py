"""Carrying out the moves that a step planned inside a package, so that a crash at any point can be replayed.

Every source first goes to a numbered place in a staging folder, and from there to its target. So names can swap,
and a folder can move along with things inside it. The staging folder's name says which half is under way.
"""

import errno
import os
from pathlib import Path

from pipeline.base import disk
from pipeline.model.file import PRIVATE

Plan = list[list[str | None]]
"""Pairs of source and target, from the package's root. A pair with no source makes a folder."""


def carry_out(root: Path, plan: Plan) -> None:
    gathering, placing = root / PRIVATE / "gathering", root / PRIVATE / "placing"
    sources = [(source, number) for number, (source, _) in enumerate(plan) if source]
    targets = [(str(target), source, number) for number, (source, target) in enumerate(plan)]
    if not placing.exists():
        gathering.mkdir(exist_ok=True)
        for source, number in sorted(sources, key=lambda item: -item[0].count("/")):
            # What a person took away in the meantime is reported when the package is next compared.
            if not os.path.lexists(f"{gathering}/{number}") and os.path.lexists(root / source):
                _rename(root / source, gathering / str(number))
        gathering.rename(placing)
        disk.sync(placing.parent)
    for target, origin, number in sorted(targets, key=lambda item: item[0].count("/")):
        if origin is None:
            (root / target).mkdir(parents=True, exist_ok=True)
        elif os.path.lexists(f"{placing}/{number}"):
            if os.path.lexists(root / target):
                raise FileExistsError(errno.EEXIST, "A file is in the way", str(root / target))
            _rename(placing / str(number), root / target)
    touched = {(root / path).parent for pair in plan for path in pair if path}
    disk.sync_many({placing, *(folder for folder in touched if folder.is_dir())})


def forget(root: Path) -> None:
    """Remove the trace of the last plan, once the catalog no longer holds it."""
    try:
        (root / PRIVATE / "placing").rmdir()
    except FileNotFoundError:
        return
    disk.sync(root / PRIVATE)  # Should a power cut bring it back, the next plan would seem half done.


def _rename(source: Path, target: Path) -> None:
    try:
        source.rename(target)
    except FileNotFoundError:
        target.parent.mkdir(parents=True, exist_ok=True)
        source.rename(target)
    except PermissionError:
        # Deposits copied from a CD have read-only folders. One that is ours can be made writable.
        for folder in (source, source.parent, target.parent):
            if not folder.is_symlink() and folder.is_dir() and folder.stat().st_uid == os.geteuid():
                folder.chmod(folder.stat().st_mode | 0o700)
        source.rename(target)
