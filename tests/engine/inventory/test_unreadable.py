"""A sub-folder that Muniment may not read. Root reads anything, so as root these tests give up that right."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.support.needs import REPOSITORY, program
from tests.support.site import COMMAND, make_tree

pytestmark = pytest.mark.slow

FILES = {"open.txt": "a", "private/letter.txt": "b"}
NOBODY = 65534
# Python itself may lie where only root can read, so a first ingest loads all of it before the user changes.
AS_NOBODY = f"""
import json, os, subprocess, sys
from tests.support.site import muniment
site, closed, good = sys.argv[1:]
muniment("check", good), muniment("--site", site, "ingest", good)
if os.geteuid() == 0:
    subprocess.run(["chown", "-R", "{NOBODY}", site], check=True)
    os.setgroups([]), os.setgid({NOBODY}), os.setuid({NOBODY})
runs = [muniment("--site", site, command, path) for path in (closed, good) for command in ("check", "ingest")]
print(json.dumps([os.geteuid(), *((run.status, run.out + run.err) for run in runs)]))
"""


def test_check_and_ingest_name_it(site, tmp_path):
    if os.geteuid() == 0 and not all(folder.stat().st_mode & 1 for folder in (REPOSITORY, *REPOSITORY.parents)):
        pytest.skip("only root may read this checkout")
    with tempfile.TemporaryDirectory() as name:
        (root := Path(name)).chmod(0o755)
        shutil.copytree(site.root, root / "site")
        closed, good = make_tree(root / "closed", FILES), make_tree(root / "good", FILES)
        (closed / "private").chmod(0)
        command = [sys.executable, "-c", AS_NOBODY, root / "site", closed, good]
        done = subprocess.run(command, cwd=REPOSITORY, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    user, *runs = json.loads(done.stdout)
    assert user != 0 and [status for status, _ in runs] == [1, 1, 0, 0], runs
    assert all("closed/private" in said for _, said in runs[:2])


def test_the_daemon_fails_it_and_goes_on_with_the_others(site, tmp_path):
    for folder in ("receiveUnattended", "receiveSIP"):
        (site.drop(make_tree(tmp_path / folder, FILES), folder) / "private").chmod(0)
    site.drop(make_tree(tmp_path / "good", FILES))
    ordinary = [program("setpriv"), "--bounding-set=-all", "--inh-caps=-all"] if os.geteuid() == 0 else []
    subprocess.run([*ordinary, *COMMAND, "--site", site.root, "serve", "--until-idle"], check=True, timeout=600)
    packages = {package["name"]: package for package in site.status()}
    assert packages.pop("good")["state"] == "completed" and len(packages) == 2
    for package in packages.values():
        assert package["error"]["code"] == "unreadable" and "private" in package["error"]["message"]
        Path(package["path"], "private").chmod(0o700)
        assert Path(package["path"], "private/letter.txt").read_text() == "b"
