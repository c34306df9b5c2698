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
import yaml

from pipeline.catalog import packages, schema
from pipeline.catalog.database import open_catalog
from pipeline.engine.status import describe
from pipeline.site import Site
from pipeline.swh.objects import Row, lookup_key, swhid_of
from pipeline.swh.packer import Packer
from tests.faults.promise import Deposit
from tests.support.irods import running_irods
from tests.support.irods.zone import HOME
from tests.support.manifests import MANIFEST_KEY, queue_files
from tests.support.site import TestSite, make_tree
from tests.support.vitam import running_vitam

IN_FLIGHT = 4
INBOX = f"{HOME}/inbox"


class Load:
    def __init__(self, site, folder, chance, stack):
        self.site, self.folder, self.chance = site, folder, chance
        self.deposits, self.kinds, self.interventions = [], Counter(), Counter()
        self._feeders = itertools.cycle(
            [
                self.standard,
                self.manifest_job,
                self.inbox,
                self.ready_made,
                self.packfile,
                self.folder_drop,
                self.bag,
                self.broken,
            ]
        )
        self.vitam = stack.enter_context(running_vitam(folder / "vitam"))
        self.irods = stack.enter_context(running_irods(folder / "irods"))
        self.vitam.configure(site, patience="4s")
        (folder / "mirror").mkdir()
        site.configure(
            inbox={"irods": self.irods.settings(collection=INBOX), "settle": 0, "delete": True, "interval": "3s"},
            replicas={"mirror": {"kind": "directory", "path": folder / "mirror"}},
        )
        site.run("init", site.root)
        self._builder = TestSite.create(folder / "builder")
        self._builder.configure(seda=yaml.safe_load((site.root / "etc/muniment.yml").read_text())["seda"])
        (site.watched / "receiveSEDA").mkdir(exist_ok=True)
        self._opened = Site.open(site.root)
        self._catalog = open_catalog(self._opened)
        self.outside = {}
        """By a deposit's name, a check that the outside system has it."""
        self._last_tended = 0
        site.edit_workflow("duration: 1m", "duration: 0.5s", "standard.yml")

    def tend(self):
        """Keep the daemon busy."""
        if time.monotonic() - self._last_tended > 0.5:
            self.act_as_people()
            places = ("receive*/[!R]*", "steps/[!.]*/*/*")
            if sum(len(list(self.site.watched.glob(place))) for place in places) < IN_FLIGHT:
                feeder = next(self._feeders)
                self.kinds[feeder.__name__] += 1
                self.deposits.append(feeder(f"{feeder.__name__}-{len(self.deposits)}"))
            self._last_tended = time.monotonic()

    def act_as_people(self):
        """Approve, and retry what failed only because its worker was killed too often. Whether there was any."""
        acted = False
        for package in self.unfinished():
            path = Path(package["path"] or "/")
            if path.parent.parent.name == "approval":
                exit = "approved"
            elif package["error"] and package["error"]["code"] == "step-crashed":
                exit = "retry"
            elif "vitam resolve" in package["message"]:
                self.settle_doubt(package)
                acted = True
                continue
            else:
                acted |= package["state"] in ("waiting", "running")
                continue
            with suppress(FileNotFoundError):
                path.rename(path.parent / exit / path.name)
                self.interventions[exit] += 1
            acted = True
        return acted

    def unfinished(self):
        """As `status` shows them, without the growing cost of listing the finished."""
        column = schema.packages.c
        crashed = (column.state == "failed") & column.message.like("%worker died%")
        records = packages.where(self._catalog, column.state.in_(["running", "waiting"]) | crashed)
        return [describe(self._opened, self._catalog, record) for record in records]

    def check_outside_systems(self, found):
        """VITAM has each package once, the replica is the AIP, and each job has done what it says."""
        operations = [
            operation for operation in self.vitam.operations.values() if operation.status in ("OK", "WARNING")
        ]
        archived = Counter(re.search(rb"<MessageIdentifier>([^<]*)", operation.manifest)[1] for operation in operations)
        found.twice += [f"VITAM archived {message} {count} times" for message, count in archived.items() if count > 1]
        stored = [package for package in self.site.status() if package["state"] == "completed" and package["aip"]]
        if len(archived) < len(stored):
            found.lost.append(f"VITAM has {len(archived)} of {len(stored)} packages")
        replicas = Counter(path.read_bytes() for path in (self.folder / "mirror").rglob("*.zip"))
        for package in stored:
            aip = Path(package["aip"])
            if not aip.exists():
                found.lost.append(f"{package['name']} is not in the store")
            elif (count := replicas[aip.read_bytes()]) != 1:
                (found.twice if count else found.lost).append(f"{package['name']} has {count} replicas")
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
        self.interventions[f"vitam resolve {answer[0]}"] += 1
        self.site.run("vitam", "resolve", package["id"], *answer)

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
        return Deposit(name, list(files.values()))

    def standard(self, name):
        files = self.files(name) | {"metadata/submissionDocumentation/terms.txt": name.encode()}
        source = make_tree(self.folder / name, files)
        shutil.make_archive(source / "packed", "zip", source / "deep")
        self.drop(source, "receiveSIP")
        return Deposit(name, list(files.values()))

    def bag(self, name):
        files = self.files(name)
        bagit.make_bag(str(make_tree(self.folder / name, files)))
        self.drop(self.folder / name, "receiveUnattended")
        return Deposit(name, list(files.values()))

    def broken(self, name):
        files = self.files(name)
        self.drop(
            make_tree(self.folder / name, files | {"metadata/checksum.md5": f"{0:032}  a.txt"}), "receiveUnattended"
        )
        return Deposit(name, list(files.values()), "failed")

    def manifest_job(self, name):
        files = {f"{name}/{number}.txt": f"{name} {number}" for number in range(3)}
        job = queue_files(self.site, self.folder / name, files)
        mirror = self.folder / "mirror/RMC/RMA/films"
        self.outside[name] = lambda: all(
            (mirror / path).read_text() == text and path in (self.folder / "mirror" / MANIFEST_KEY).read_text()
            for path, text in files.items()
        )
        return Deposit(self.site.status(job)["name"], [])

    def inbox(self, name):
        self.irods.upload(f"{INBOX}/{name}.txt", f"{name}\n".encode())
        self.outside[name] = lambda: f"{name}.txt" not in self.irods.objects(INBOX)
        return Deposit(f"{name}.txt", [f"{name}\n".encode()])

    def ready_made(self, name):
        built = self._builder.ingest(make_tree(self.folder / "built" / name, {"a.txt": name}))
        sip = Path(built["seda"][0]).rename(self.folder / f"{name}.zip")
        contents = sip.read_bytes()
        self.drop(sip, "receiveSEDA")
        return Deposit(name, [contents])

    def packfile(self, name):
        body = name.encode()
        with Packer(self._opened, self._catalog) as packer:
            packer.add(Row(swhid := swhid_of("cnt", body), "verified", body), lookup_key(swhid, "verified"))
            packer.flush()
        self.outside[name] = lambda: self.site.run("swh", "get", swhid).out == name
        return Deposit(self.site.status(packer.packages[0])["name"], [])
