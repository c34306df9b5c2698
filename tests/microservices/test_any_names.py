"""Trees with arbitrary byte names come back exactly from the AIP alone."""

import os
import shutil

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from pipeline.base.names import is_system_file
from tests.support.deposits import rebuilt, tarred, tree_of
from tests.support.outputs import faults, mets, seda_faults
from tests.support.site import make_tree

pytestmark = pytest.mark.slow

CLASHING = ["a", "A", "a-1", "a:", "a?", "a-", "é", "e\u0301", "objects", "Objects", "logs", "data", "%0A", ".muniment"]
NAMES = (
    st.one_of(
        st.binary(min_size=1, max_size=12),
        st.binary(min_size=240, max_size=255),
        st.text(min_size=1, max_size=20).map(str.encode),
        st.sampled_from(CLASHING).map(str.encode),
    )
    .map(lambda name: os.fsdecode(name.replace(b"/", b"\\").replace(b"\0", b"\xff")))
    .filter(lambda name: name not in (".", "..") and not is_system_file(name))
)
NODES = st.recursive(st.binary(max_size=8), lambda inner: st.dictionaries(NAMES, inner, max_size=5), max_leaves=20)
# A top-level .muniment is renamed on arrival, before there is an inventory to record it in.
TREES = st.dictionaries(NAMES.filter(lambda name: name != ".muniment"), NODES, min_size=3, max_size=8)


def flattened(tree, prefix=""):
    files = {}
    for name, node in tree.items():
        is_folder = isinstance(node, dict)
        files |= {prefix + name: None} | flattened(node, f"{prefix}{name}/") if is_folder else {prefix + name: node}
    return files


# Each try is a whole ingest, so shrinking would take many minutes.
@settings(max_examples=int(os.environ.get("TREES", 20)), phases=[Phase.generate])
@given(TREES, st.sampled_from(["unattended", "standard"]), st.booleans())
def test_a_tree_is_rebuilt_exactly(site, tmp_path, tree, workflow, as_tar):
    shutil.rmtree(tmp_path / "case", ignore_errors=True)
    files = flattened(tree) | {"content.txt": b"so that there is some"}
    deposit = folder = make_tree(tmp_path / "case/deposit", files)
    if as_tar:
        deposit = make_tree(tmp_path / "case", {"deposit.tar": tarred(files)}) / "deposit.tar"
    package = site.ingest(deposit, "--workflow", workflow, "--approve-all")
    # The checker tries each href as a path, and stops at one that its escapes have taken past 255 bytes.
    hrefs = mets(package).xpath("//@*[local-name()='href']")
    checkable = all(len(part.encode()) <= 255 for href in hrefs for part in href.split("/"))
    assert (faults(package) if checkable else seda_faults(package["seda"])) == []
    assert rebuilt(package) == tree_of(folder)
    fetched = site.run("get", package["id"], tmp_path / "case/back", "--originals")
    assert fetched.status == 0, fetched.err
    assert tree_of(tmp_path / "case/back") == tree_of(folder)
