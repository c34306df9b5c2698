"""The mixed load of the fault harness, and the people who answer its gates."""

import itertools
import os
import re
import shutil
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import bagit

from pipeline.catalog import packages, schema
from pipeline.catalog.database import open_catalog
from pipeline.integrations.swh.objects import PackRow, lookup_key, swhid_of
from pipeline.integrations.swh.packer import Packer
from pipeline.operations.status import describe
from pipeline.site import Site
from tests.faults.promise import Deposit, check_index, check_replicas, check_uploads
from tests.support.atom import running_atom
from tests.support.irods import running_irods
from tests.support.irods.zone import HOME
from tests.support.manifests import MANIFEST_KEY, queue_files
from tests.support.needs import shared
from tests.support.site import TestSite, make_tree
from tests.support.vitam import running_vitam

IN_FLIGHT = 4
TENDING_PAUSE = 0.5
INBOX = f"{HOME}/inbox"
COLLECTION = "RMC/RMA/films"


class Load:
    def __init__(self, site, folder, chance, stack, with_servers=True):
        self.site, self.folder, self.chance, self.mirror = site, folder, chance, folder / "elsewhere/mirror"
        self.deposits, self.kinds, self.interventions = [], Counter(), Counter()
        self._feeders = itertools.cycle(self.feeders())
        shared("schemas")  # The stand-in for VITAM would miss them only later, in a thread of its own.
        self.vitam = stack.enter_context(running_vitam(folder / "vitam"))
        self.irods = stack.enter_context(running_irods(folder / "irods"))
        self._builder = TestSite.create(folder / "builder")
        self.vitam.configure(self._builder)
        self._builder.configure(vitam={"url": None})
        self.mirror.mkdir(parents=True)
        self.atom = stack.enter_context(running_atom(folder / "elsewhere/atom"))
        self._with_servers = with_servers
        if with_servers:
            self.vitam.configure(site, patience="4s")
            site.configure(atom=self.atom.settings)
        site.configure(
            inbox={"irods": self.irods.settings(collection=INBOX), "settle": 0, "delete": True, "interval": "3s"},
            replicas={"mirror": {"kind": "directory", "path": self.mirror}},
        )
        site.run("init", site.root)
        (site.watched / "receiveSEDA").mkdir(exist_ok=True)
        self._opened = Site.open(site.root)
        self._catalog = open_catalog(self._opened)
        stack.callback(self.close_catalog)
        self.outside = {}
        """By a deposit's name, a check that the outside system has it."""
        self._last_tended, self._doubts = 0, set()
        site.edit_workflow("duration: 1m", "duration: 0.5s", "standard.yml")

    def feeders(self):
        return [
            *(self.standard, self.manifest_job, self.inbox, self.ready_made),
            *(self.packfile, self.folder_drop, self.bag, self.broken),
        ]

    def close_catalog(self):
        """It opens again when it is next needed."""
        self._catalog.dispose()

    def records(self):
        return packages.where(self._catalog)

    def tend(self, feeding=True):
        """Keep the daemon busy. Whether it was time to."""
        if time.monotonic() - self._last_tended < TENDING_PAUSE:
            return False
        self.act_as_people()
        if feeding and self.has_room():
            feeder = next(self._feeders)
            self.kinds[feeder.__name__] += 1
            self.deposits.append(feeder(f"{feeder.__name__}-{len(self.deposits)}"))
        self._last_tended = time.monotonic()
        return True

    def has_room(self):
        places = ("receive*/[!R]*", "steps/[!.]*/*/*")
        return sum(len(list(self.site.watched.glob(place))) for place in places) < IN_FLIGHT

    def act_as_people(self):
        """Approve, and retry what failed only because its worker was killed too often. Whether any is unfinished."""
        unfinished = self.unfinished()
        for package in unfinished:
            path = Path(package["path"] or "/")
            if path.parent.parent.name == "approval":
                self.answer_gate(package, path)
            elif package["error"] and package["error"]["code"] == "step-crashed":
                self.move_to_exit(path, "retry")
            elif "vitam resolve" in package["message"]:
                self.settle_doubt(package)
        return bool(unfinished)

    def answer_gate(self, package, path):
        self.move_to_exit(path, "approved")

    def move_to_exit(self, path, exit):
        with suppress(FileNotFoundError):
            path.rename(path.parent / exit / path.name)
            self.interventions[exit] += 1

    def command(self, package_id, *arguments):
        """Run a command about a package."""
        self.site.run(*arguments)

    def unfinished(self):
        """As `status` shows them, without the growing cost of listing the finished."""
        column = schema.packages.c
        crashed = (column.state == "failed") & column.message.like("%worker died%")
        records = packages.where(self._catalog, column.state.in_(["running", "waiting"]) | crashed)
        return [describe(self._opened, self._catalog, record) for record in records]

    def check_outside_systems(self, found):
        """VITAM and AtoM have each package once, the replica is the AIP, and each job has done what it says."""
        operations = [
            operation for operation in self.vitam.operations.values() if operation.status in ("OK", "WARNING")
        ]
        archived = Counter(re.search(rb"<MessageIdentifier>([^<]*)", operation.manifest)[1] for operation in operations)
        found.twice += [f"VITAM archived {message} {count} times" for message, count in archived.items() if count > 1]
        stored = [package for package in self.site.status() if package["state"] == "completed" and package["aip"]]
        if self._with_servers and len(archived) < len(stored):
            found.lost.append(f"VITAM has {len(archived)} of {len(stored)} packages")
        check_replicas(stored, self.mirror, found)
        check_index(stored, self.site.root / "store", found)
        if self._with_servers:
            check_uploads(stored, self.atom, found)
        for name, arrived in self.outside.items():
            with suppress(FileNotFoundError):
                if arrived():
                    continue
            found.lost.append(f"{name} is not where it was sent")

    def settle_doubt(self, package):
        """As the message asks: look the upload up in VITAM, and say what is there."""
        token = re.search(r"\(evIdAppSession\) is (\w+)|the operation (\w+)", package["message"])
        sent = [
            o for o in self.vitam.operations.values() if token and {o.token, o.id} & {*filter(None, token.groups())}
        ]
        answer = ["--operation", sent[0].id] if sent and sent[0].state != "PAUSE" else ["--send-again"]
        if package["message"] not in self._doubts:  # It stays the same until a worker turns to the package.
            self.interventions[f"vitam resolve {answer[0]}"] += 1
        self._doubts.add(package["message"])
        self.command(package["id"], "vitam", "resolve", package["id"], *answer)

    def files(self, name):
        names = ["a.txt", "x:1/b?.txt", "x:1/b*.txt", "deep/er/c.txt", "metadata/notes.txt"]
        return {
            path: f"{name} {path} {self.chance.random()}\n".encode() * self.chance.randint(1, 200) for path in names
        }

    def drop(self, source, folder):
        os.rename(source, self.site.watched / folder / source.name)

    def folder_drop(self, name):
        files = self.files(name)
        self.drop(make_tree(self.folder / name, files | {"Thumbs.db": "junk"}), "receiveUnattended")
        return Deposit(name, list(files.values()), changes=Counter())

    def standard(self, name):
        files = self.files(name) | {"metadata/submissionDocumentation/terms.txt": name.encode()}
        source = make_tree(self.folder / name, files)
        packed = Path(shutil.make_archive(source / "packed", "zip", source / "deep")).read_bytes()
        self.drop(source, "receiveSIP")
        return Deposit(name, [*files.values(), packed, files["deep/er/c.txt"]], changes=Counter(), has_dip=True)

    def bag(self, name):
        files = self.files(name)
        bagit.make_bag(str(make_tree(self.folder / name, files)))
        self.drop(self.folder / name, "receiveUnattended")
        return Deposit(name, list(files.values()), changes=Counter())

    def broken(self, name):
        files = self.files(name)
        self.drop(
            make_tree(self.folder / name, files | {"metadata/checksum.md5": f"{0:032}  a.txt"}), "receiveUnattended"
        )
        return Deposit(name, list(files.values()), "failed")

    def manifest_job(self, name):
        files = {f"{name}/{number}.txt": f"{name} {number}" for number in range(3)}
        self.queue(name, files)
        mirror = self.mirror / COLLECTION
        self.outside[name] = lambda: all(
            (mirror / path).read_text() == text and path in (self.mirror / MANIFEST_KEY).read_text()
            for path, text in files.items()
        )
        return Deposit(COLLECTION, [])

    def queue(self, name, files):
        queue_files(self.site, self.folder / name, files)

    def inbox(self, name):
        self.irods.upload(f"{INBOX}/{name}.txt", f"{name}\n".encode())
        # It goes from iRODS once VITAM has it, and not otherwise.
        self.outside[name] = lambda: (f"{name}.txt" in self.irods.objects(INBOX)) != self._with_servers
        return Deposit(f"{name}.txt", [f"{name}\n".encode()], changes=Counter())

    def ready_made(self, name):
        built = self._builder.ingest(make_tree(self.folder / "built" / name, {"a.txt": name}))
        sip = Path(built["seda"][0]).rename(self.folder / f"{name}.zip")
        contents = sip.read_bytes()
        self.drop(sip, "receiveSEDA")
        return Deposit(name, [contents], changes=Counter())

    def packfile(self, name):
        body = name.encode()
        with Packer(self._opened, self._catalog) as packer:
            packer.add(PackRow(swhid := swhid_of("cnt", body), "verified", body), lookup_key(swhid, "verified"))
            packer.flush()
        self.outside[name] = lambda: self.site.run("swh", "get", swhid).out == name
        return Deposit(self.site.status(packer.packages[0])["name"], [])
