import pytest

from tests.support.dashboard import serving
from tests.support.site import make_tree

GATED = """\
name: gated
receive: [receiveGated]
steps:
  - verify-structure
  - assign-identities
  - verify-checksums
  - verify-metadata
  - {id: first, run: gate}
  - {id: second, run: gate}
  - sanitize-names
  - compile-mets
  - store-aip
  - delete-working-copy
"""


@pytest.fixture
def served(site):
    """With the short workflow `gated`, and no daemon: `served.go_on(id)` stands for it."""
    (site.root / "workflows/gated.yml").write_text(GATED)
    with serving(site) as running:
        yield running


@pytest.fixture
def gated(served, tmp_path):
    """Takes files to the first gate, or with `through` into the store. Returns the package's id."""

    def ingest(files, name="papers", through=False):
        deposit = make_tree(tmp_path / "deposits" / name, files)
        return served.site.ingest(deposit, "--workflow", "gated", *["--approve-all"] * through)["id"]

    return ingest
