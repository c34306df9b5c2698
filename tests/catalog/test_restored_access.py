"""Which accounts, tokens and sessions work after a restore, or under a clock that was wrong."""

import shutil
import time
from unittest import mock

import pytest

from pipeline.catalog import accounts
from pipeline.catalog.database import open_catalog
from pipeline.site import Site
from tests.operations.recovery.test_restore import back_up, restore

YEAR = 365 * 86400


@pytest.mark.slow
def test_access_that_was_taken_away_since_the_backup_stays_away(site):
    catalog = open_catalog(Site.open(site.root))
    tokens = {}
    for name in ("removed", "demoted", "reset", "revoked", "kept"):
        accounts.set_password_hash(catalog, account := accounts.add(catalog, name, "admin"), f"hash of {name}")
        tokens[name] = accounts.issue(catalog, account, "token")
    session = accounts.issue(catalog, account, "session", 3600)
    back_up(site)
    site.run("user", "remove", "removed")
    site.run("user", "role", "demoted", "viewer")
    site.run("user", "reset", "reset")
    site.run("user", "revoke", "revoked", accounts.tokens_of(catalog, accounts.named(catalog, "revoked"))[0].id)
    before = site.run("user", "list", "--json").json

    said = restore(site)
    catalog = open_catalog(Site.open(site.root))
    assert site.run("user", "list", "--json").json == before
    assert {name for name in tokens if accounts.holder(catalog, "token", tokens[name])} == {"demoted", "reset", "kept"}
    assert accounts.holder(catalog, "session", session) is None
    assert "removed was removed since" in said and "muniment user reset reset" in said


@pytest.mark.slow
def test_with_var_lost_too_a_restore_names_the_accounts_and_tokens_that_are_back(site):
    site.run("user", "add", "ann", "--role", "admin")
    site.run("user", "token", "ann", "--label", "nightly script")
    back_up(site)
    site.run("user", "remove", "ann")
    shutil.rmtree(site.root / "var")

    said = restore(site)
    assert "the others work again" in said and "ann   admin" in said and "nightly script" in said


@pytest.mark.parametrize(("kind", "seconds", "lasts"), [("session", 3600, 0), ("link", 86400, 0), ("token", None, 1)])
def test_what_was_issued_under_a_clock_a_year_ahead_does_not_last_a_year(site, kind, seconds, lasts):
    catalog = open_catalog(Site.open(site.root))
    ann = accounts.add(catalog, "ann", "viewer")
    with mock.patch("time.time", return_value=time.time() + YEAR):
        secret = accounts.issue(catalog, ann, kind, seconds)

    assert (accounts.holder(catalog, kind, secret) == ann) == lasts
    assert accounts.holder(catalog, kind, accounts.issue(catalog, ann, kind, seconds)) == ann
