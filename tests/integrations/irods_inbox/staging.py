"""Driving a site that has an inbox, and acting in iRODS as its agencies do.

`Archive` uses nothing but iRODS's protocol, so its tests also run against the real zone of MUNIMENT_TEST_IRODS.
That zone needs the users ann, bob and eve, with the password of Muniment's account,
and the group clerks of ann and bob.
"""

import re
import shlex
import zipfile
from pathlib import Path

from irods.access import iRODSAccess
from irods.models import Collection, DataObject
from lxml import etree

from pipeline.connectors.targets.irods_session import open_session
from pipeline.engine.batches.lanes import Cores
from pipeline.engine.daemon.jobs import Job, Worker
from pipeline.engine.run.control import Scope
from pipeline.settings.replicas import IrodsSettings
from pipeline.site import Site
from tests.support.site import wait_for
from tests.support.vitam_archive import CONTRACT

MANUAL = Path(__file__).parents[3] / "docs/irods-inbox.md"
AGENCIES = {
    "town-hall": {"accounts": ["ann", "bob"], "archival_agreement": "IC-TOWN", "transferring_agency": "TOWN"},
    "eve": {"archival_agreement": "IC-HOSPITAL", "transferring_agency": "HOSPITAL"},
}


class Turns:
    """Runs the intake and the packages of `self.site` in turn, in this process."""

    def _do(self, *job):
        site = Site.open(self.site.root)
        return Worker(site, Scope(), Cores.all_to_itself(), lambda: False).do(Job(*job))

    def look(self):
        assert self._do("intake", "watch-irods-inbox")
        return self.site.status()

    def advance(self, until=lambda package: package["state"] in ("completed", "failed", "rejected")):
        def step():
            for package in self.site.status():
                self._do("package", package["id"])
            return all(map(until, packages := self.site.status())) and packages

        return wait_for(step, "the packages to get there", 60)

    def run(self):
        self.look()
        return self.advance()


class Account:
    """One user's session. Paths are from the inbox."""

    def __init__(self, settings):
        self.session, self.inbox = open_session(IrodsSettings(**settings)), settings["collection"]

    def command(self, line):
        """Do what a line of imkdir or ichmod does."""
        program, *words = shlex.split(line)
        *arguments, path = (word for word in words if not word.startswith("-"))
        if program == "imkdir":
            self.session.collections.create(path, recurse="-p" in words)
        else:
            assert program == "ichmod"
            name, _, zone = "".join(arguments[1:]).partition("#")
            self.session.acls.set(iRODSAccess(arguments[0], path, name, zone), recursive="-r" in words)

    def put(self, key, data):
        if key.count("/") > 1:
            self.session.collections.create(f"{self.inbox}/{key}".rpartition("/")[0])
        with self.session.data_objects.open(f"{self.inbox}/{key}", "w") as stream:
            stream.write(data)

    def read(self, key):
        with self.session.data_objects.open(f"{self.inbox}/{key}", "r") as stream:
            return stream.read()

    def rename(self, key, new_key):
        is_folder = self.session.collections.exists(f"{self.inbox}/{key}")
        manager = self.session.collections if is_folder else self.session.data_objects
        manager.move(f"{self.inbox}/{key}", f"{self.inbox}/{new_key}")

    def delete(self, key, force=False):
        self.session.data_objects.unlink(f"{self.inbox}/{key}", force=force)

    def labels(self, key):
        return {avu.name: avu.value for avu in self.session.metadata.get(DataObject, f"{self.inbox}/{key}")}

    def sees(self, collection=None):
        prefix = f"{collection or self.inbox}/"
        paths = (f"{row[Collection.name]}/{row[DataObject.name]}" for row in self._objects())
        return sorted(path.removeprefix(prefix) for path in paths if path.startswith(prefix))

    def _objects(self):
        self.session.cleanup()
        return list(self.session.query(Collection.name, DataObject.name))


class Archive(Turns):
    """A site with two agencies, whose collections were made by the recipe in the manual."""

    def __init__(self, site, zone, vitam):
        self.site, self.vitam = site, vitam
        self.inbox, self.sip_collection = f"{zone.root}/inbox", f"{zone.root}/sips"
        settings = zone.settings | {"collection": self.inbox}
        self.muniment = Account(settings)
        self.ann, self.bob, self.eve = (Account(settings | {"user": user}) for user in ("ann", "bob", "eve"))
        vitam.configure(site)
        vitam.archive.contracts |= dict.fromkeys(
            ("IC-TOWN", "IC-HOSPITAL", "IC-SITE"), vitam.archive.contracts[CONTRACT]
        )
        vitam.archive.agencies |= {"SITE", "WARD-7", "Service_producteur", "Service_versant"}
        site.configure(inbox={"irods": settings, "sips": self.sip_collection, "settle": 0, "agencies": AGENCIES})
        for agency, account in (("town-hall", "ann"), ("town-hall", "bob"), ("eve", "eve")):
            self.follow_recipe(agency, account)

    def follow_recipe(self, agency, account):
        (recipe,) = re.findall(r"### Permissions\n.*?```sh\n(.*?)```", MANUAL.read_text(), re.DOTALL)
        recipe = recipe.replace("/tempZone/home/muniment/inbox/town-hall", f"{self.inbox}/{agency}")
        for line in recipe.replace(" ann ", f" {account} ").splitlines():
            self.muniment.command(line)

    def amend(self, agency, **keys):
        self.site.configure(inbox={"agencies": AGENCIES | {agency: AGENCIES.get(agency, {}) | keys}})

    def close(self):
        for account in (self.muniment, self.ann, self.bob, self.eve):
            account.session.cleanup()

    @property
    def sips(self):
        return self.muniment.sees(self.sip_collection)

    def by_name(self):
        return {package["name"]: package for package in self.run()}

    def header(self, package, *paths):
        """These elements of the manifest that VITAM got for the package."""
        (sip,) = (
            operation.sip
            for operation in self.vitam.operations.values()
            if package["id"].encode() in zipfile.ZipFile(operation.sip).read("manifest.xml")
        )
        manifest = etree.fromstring(zipfile.ZipFile(sip).read("manifest.xml"))
        return [manifest.findtext(".//{*}" + path.replace("/", "/{*}")) for path in paths]
