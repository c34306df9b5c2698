import pytest


@pytest.fixture(params=["unattended", "standard"])
def workflow(request):
    return request.param


@pytest.fixture
def take(site, workflow):
    """Checks a deposit and ingests it. The two must agree, and neither may crash."""

    def take(deposit):
        foretold = site.run("check", deposit, "--workflow", workflow, "--json")
        done = site.run("ingest", deposit, "--workflow", workflow, "--approve-all", "--json")
        package, report = done.json, foretold.json
        assert (package["error"] or {}).get("code") != "internal-error", site.log()
        assert (foretold.status, report["state"], report["error"]) == (done.status, package["state"], package["error"])
        assert set(report["warnings"]) <= set(package["warnings"])
        if workflow == "unattended":  # The standard one also has warnings of steps that a dry run leaves out.
            # A dry run knows nothing of the site's other packages.
            own = [warning for warning in package["warnings"] if "already in the package" not in warning]
            assert sorted(report["warnings"]) == sorted(own)
        return package

    return take
