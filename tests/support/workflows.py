"""Giving a site a workflow of a test's own, and reading which steps a package went through."""

from pipeline.catalog.database import open_catalog
from pipeline.catalog.runs import runs_of
from pipeline.site import Site

FIRST = ["verify-structure", "assign-identities"]


def write_workflow(site, *steps):
    lines = "".join(f"  - {step}\n" for step in steps)
    (site.root / "workflows/unattended.yml").write_text(f"name: unattended\nsteps:\n{lines}")


def timeline(site, package):
    return [run.step for run in runs_of(open_catalog(Site.open(site.root)), package["id"])]
