import pytest

from tests.support.site import make_tree
from tests.support.vitam import running_vitam

TREE = {"letters": None, "letters/1990": None, "letters/1990/b.txt": b"Dear B\n", "letters/a.txt": b"Dear A\n"}


def retried(site, package):
    site.run("retry", package["id"])
    return site.status(package["id"])


def only(site, *steps):
    """Cut the workflow down to what a SIP needs, and these steps after it."""
    needed = ["verify-structure", "assign-identities", "verify-seda-inputs", "sanitize-names", "build-seda", *steps]
    (site.root / "workflows/unattended.yml").write_text(f"name: unattended\nsteps: [{', '.join(needed)}]\n")


@pytest.fixture
def vitam(site, tmp_path):
    with running_vitam(tmp_path / "vitam") as server:
        server.configure(site)
        yield server


@pytest.fixture
def letters(tmp_path):
    return make_tree(tmp_path / "letters", {"a.txt": "Dear A\n", "1990/b.txt": "Dear B\n"})
