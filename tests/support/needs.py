"""What a test needs from outside the repository. If it is missing the test skips, or under CI=true fails."""

import os
import shutil
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).resolve().parents[2]


def lacking(reason):
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def shared(relative):
    """A path in shared/, the folder of samples and schemas beside the checkout."""
    path = REPOSITORY.parent / "shared" / relative
    if not path.exists():
        lacking(f"../shared/{relative} is not beside the checkout")
    return path


def program(name):
    folders = [str(REPOSITORY / ".ci/programs/bin"), os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"]
    path = shutil.which(name, path=os.pathsep.join(folders))
    if path is None:
        lacking(f"{name} is not installed")
    return path
