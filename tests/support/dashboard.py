"""A site's dashboard on a free loopback port, with a client for each kind of visitor."""

import re
from contextlib import ExitStack, contextmanager

import httpx

from pipeline import web
from pipeline.catalog import accounts
from pipeline.catalog.database import open_catalog
from pipeline.engine.run.runner import Watcher
from pipeline.operations.ingest import follow
from pipeline.operations.replication_job import REPLICATION
from pipeline.site import Site
from pipeline.web.context import Dashboard

PASSWORD = "four words make a password"


class Visitor(httpx.Client):
    """A browser without scripts."""

    def __init__(self, url, **options):
        super().__init__(base_url=url, timeout=120, trust_env=False, **options)

    def csrf(self, page="/account"):
        return re.search(r'name="csrf" value="(\w+)"', self.get(page).text)[1]

    def submit(self, path, data=None, files=None, page="/account"):
        return self.post(path, data={"csrf": self.csrf(page), **(data or {})}, files=files)

    def sign_in(self, name, password=PASSWORD, **more):
        return self.submit("/sign-in", {"name": name, "password": password, **more}, page="/sign-in")


class Served:
    def __init__(self, site, opened, said, stack):
        self.site, self.opened, self.said, self._stack = site, opened, said, stack
        self.url, self.catalog = web.address(opened), open_catalog(opened)
        stack.callback(self.catalog.dispose)

    def visitor(self, **options):
        client = Visitor(self.url, **options)
        self._stack.callback(client.close)
        return client

    def account(self, role):
        return accounts.find(self.catalog, f"the.{role}") or accounts.add(self.catalog, f"the.{role}", role)

    def api(self, role="admin"):
        token = accounts.issue(self.catalog, self.account(role), "token")
        return self.visitor(headers={"Authorization": f"Bearer {token}"})

    def cookie(self, role):
        """That of a session, made without the cost of a password."""
        name = Dashboard(self.opened, self.catalog, lambda: None).cookie
        return {name: accounts.issue(self.catalog, self.account(role), "session")}

    def person(self, role="admin"):
        return self.visitor(cookies=self.cookie(role))

    def go_on(self, package_id):
        """Do what the daemon would, and return the package's status."""
        follow(self.opened, self.catalog, package_id, Watcher())
        return self.site.status(package_id)

    def replicate(self):
        """Carry out the runs that were asked for, as the daemon would."""
        for target in REPLICATION.waiting(self.catalog):
            REPLICATION.do(self.opened, self.catalog, target)


@contextmanager
def visiting(site):
    """The dashboard of a real daemon that is running."""
    with ExitStack() as stack:
        yield Served(site, Site.open(site.root), [], stack)


@contextmanager
def serving(site, **settings):
    """With no daemon: `go_on` and `replicate` stand for it."""
    site.configure(web={"enabled": True, "port": 0, **settings})
    opened, said = Site.open(site.root), []
    with ExitStack() as stack:
        stack.enter_context(web.dashboard(opened, said.append, lambda: None))
        yield Served(site, opened, said, stack)
