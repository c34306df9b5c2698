import pytest


@pytest.fixture
def short_workflow(site, plugin):
    """Writes the workflow `short`, which stores a deposit after the given steps. It takes drops in receiveShort/."""

    def write(*steps, first=()):
        steps = [*first, "unpack-deposit", "verify-structure", "assign-identities", *steps]
        steps += ["compile-mets", "store-aip", "delete-working-copy"]
        text = "name: short\nreceive: [receiveShort]\nsteps:\n" + "".join(f"  - {step}\n" for step in steps)
        (site.root / "workflows/short.yml").write_text(text)

    return write
