"""The mixed load of the fault harness, and the people who answer its gates."""

import itertools
import os
import shutil
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import bagit

from tests.faults.promise import Deposit
from tests.support.site import make_tree

IN_FLIGHT = 3


class Load:
    def __init__(self, site, folder, chance, stack):
        self.site, self.folder, self.chance = site, folder, chance
        self.deposits, self.kinds, self.interventions = [], Counter(), Counter()
        self._feeders = itertools.cycle([self.folder_drop, self.standard, self.bag, self.broken, self.lone_file])
        self._last_tended = 0
        site.edit_workflow("duration: 1m", "duration: 0.5s", "standard.yml")

    def tend(self):
        """Keep the daemon busy."""
        if time.monotonic() - self._last_tended > 0.5:
            self.act_as_people()
            places = ("receive*/[!R]*", "steps/[!.]*/*/*")
            if sum(len(list(self.site.watched.glob(place))) for place in places) < IN_FLIGHT + self._waiting:
                feeder = next(self._feeders)
                self.kinds[feeder.__name__] += 1
                self.deposits.append(feeder(f"{feeder.__name__}-{len(self.deposits)}"))
            self._last_tended = time.monotonic()

    def act_as_people(self):
        """Approve, and retry what failed only because its worker was killed too often. Whether there was any."""
        acted, self._waiting = False, 0
        for package in self.site.status():
            path = Path(package["path"] or "/")
            if path.parent.parent.name == "approval":
                exit = "approved"
            elif package["error"] and package["error"]["code"] == "step-crashed":
                exit = "retry"
            else:
                acted |= path.parent.name == "quarantine"
                continue
            with suppress(FileNotFoundError):
                path.rename(path.parent / exit / path.name)
                self.interventions[exit] += 1
            acted = True
        return acted

    def check_outside_systems(self, found):
        pass

    def files(self, name):
        names = ["a.txt", "x:1/b?.txt", "x:1/b*.txt", "deep/er/c.txt", "metadata/notes.txt"]
        return {
            path: f"{name} {path} {self.chance.random()}\n".encode() * self.chance.randint(1, 200) for path in names
        }

    def drop(self, source, folder):
        os.rename(source, self.site.watched / folder / source.name)

    def folder_drop(self, name, receive="receiveUnattended"):
        files = self.files(name)
        self.drop(make_tree(self.folder / name, files | {"Thumbs.db": "junk"}), receive)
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

    def lone_file(self, name):
        (self.folder / name).write_text(name)
        self.drop(self.folder / name, "receiveUnattended")
        return Deposit(name, [name.encode()])
