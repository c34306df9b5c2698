"""The load under power cuts. People write as they really do, with no sync, and repeat what a cut has undone.

What they must repeat is bounded strictly. A deposit is theirs until the catalog has its package, and an edit until the
package has left its gate or `failed/`. From then on each is Muniment's to keep, byte for byte.
"""

import hashlib
import io
import shutil
import subprocess
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from PIL import Image

from pipeline.catalog.runs import runs_of
from pipeline.integrations.swh.objects import swhid_of
from tests.faults.load import IN_FLIGHT, Load
from tests.faults.promise import Deposit
from tests.support.manifests import manifest_for, write_request
from tests.support.needs import program
from tests.support.site import make_tree

GATES = ("appraise-for-submission", "appraise-for-preservation", "approve-normalization")
CHECKSUMS = "metadata/checksum.md5"


@dataclass
class Arrival:
    name: str
    send: Callable[[], subprocess.Popen | None]
    find: Callable[[list], object]
    """Its package among these records, or None."""
    repeatable: bool = False
    """Whether its command is simply run again after a cut, which must do no harm."""
    command: subprocess.Popen | None = None
    announced: bool = False

    @property
    def is_being_sent(self):
        return self.command is not None and self.command.poll() is None


class Edit:
    """An archivist's work at one gate: a file rewritten, one added, one renamed and one deleted."""

    EVENTS = Counter(edited=1, renamed=1, removed=1)

    def __init__(self, gate, name, files):
        self.gate, self._paths = gate, None
        self._rewritten, self._renamed, self._deleted = files["a.txt"], files["x:1/b?.txt"], files["deep/er/c.txt"]
        self._correction, self._addition = f"{name}, corrected\n".encode() * 300, f"{name}, added\n".encode() * 300
        untouched = [content for content in files.values() if content not in (self._rewritten, self._deleted)]
        self.result = [*untouched, self._correction, self._addition]

    def make(self, folder):
        """Make as much of it as is not there."""
        if self._paths is None:
            self._paths = {p.read_bytes(): p.relative_to(folder) for p in folder.glob("objects/**/*") if p.is_file()}
        if not {self._rewritten, self._renamed, self._deleted} <= self._paths.keys():
            return  # The package has come to harm already, which the check will find.
        for path, content in ((self._paths[self._rewritten], self._correction), ("objects/new.txt", self._addition)):
            if not (folder / path).exists() or (folder / path).read_bytes() != content:
                (folder / path).write_bytes(content)
        (folder / self._paths[self._deleted]).unlink(missing_ok=True)
        with suppress(FileNotFoundError):
            (folder / self._paths[self._renamed]).rename(folder / "objects/renamed.txt")


class PowerLoad(Load):
    def __init__(self, site, folder, chance, stack, processes, first_feeder, **options):
        super().__init__(site, folder, chance, stack, **options)
        self._processes = processes
        self._arrivals, self._edits, self._to_reject, self._commands = [], {}, set(), {}
        self._packs, self._mends = [], {}
        self.holding_gates = False
        for _ in range(first_feeder):
            next(self._feeders)

    def feeders(self):
        return [
            *(self.folder_drop, self.edited, self.ingested, self.manifest_job, self.ready_made, self.standard),
            *(self.packfile, self.inbox, self.rejected, self.bag, self.ingested_with_picture, self.broken),
            *(self.many_files, self.mended),
        ]

    def has_room(self):
        records = self.records()
        busy = sum(record.state in ("running", "waiting") for record in records)
        return busy + len(self.unannounced(records)) < IN_FLIGHT

    def unannounced(self, records):
        for arrival in self._arrivals:
            arrival.announced |= arrival.find(records) is not None
            arrival.announced |= arrival.command is not None and arrival.command.poll() == 0
        return [arrival for arrival in self._arrivals if not arrival.announced]

    def is_done(self):
        records = self.records()
        unfinished = [r for r in records if r.state in ("running", "waiting") or self._needs_mending(r)]
        sending = [arrival for arrival in self._arrivals if arrival.is_being_sent]
        return not (unfinished or sending or self.unannounced(records)) and len(records) >= len(self.deposits)

    def note_announcements(self):
        """Once the processes have ended, and before the cut: what had Muniment said?"""
        said = self._processes.output.read_text(errors="replace")
        for arrival in self._arrivals:
            arrival.announced |= f" {arrival.name} queued " in said

    def repeat_what_was_cut(self):
        """With the disks back, and before the daemon starts."""
        records = self.records()
        unannounced = self.unannounced(records)
        for arrival in self._arrivals:
            if arrival in unannounced or (arrival.repeatable and arrival.command.returncode < 0):
                self.interventions["deposit again"] += 1
                arrival.command = arrival.send()
        for record in records:
            if (edit := self._edits.get(record.name)) and record.location == f"approval/{edit.gate}":
                gate = self.site.watched / record.location
                for folder in (gate / record.folder, gate / "approved" / record.folder):
                    if folder.is_dir():
                        edit.make(folder)

            if self._needs_mending(record):
                self._mend(record)

    def act_as_people(self):
        for record in filter(self._needs_mending, self.records()):
            if (folder := self.site.watched / "failed" / record.folder).is_dir():
                self._mend(record)
                self.move_to_exit(folder, "retry")
        return super().act_as_people()

    def _needs_mending(self, record):
        """Only for as long as nobody has retried it: a mend that is lost after that is Muniment's doing."""
        if record.name not in self._mends or record.state != "failed":
            return False
        return not any(run.outcome == "retried" for run in runs_of(self._catalog, record.id))

    def _mend(self, record):
        for place in ("failed", "failed/retry"):
            with suppress(FileNotFoundError):
                (self.site.watched / place / record.folder / CHECKSUMS).write_bytes(self._mends[record.name])

    def name_the_packs(self):
        """A pack's name is the product's to choose."""
        for deposit, record in zip(self._packs, _packs_among(self.records()), strict=False):
            deposit.name = record.name

    def command(self, package_id, *arguments):
        """In a process of its own, which the cut takes too."""
        if not self._is_being_decided(package_id):
            self._commands[package_id] = self._processes.start(*arguments)

    def _is_being_decided(self, package_id):
        return package_id in self._commands and self._commands[package_id].poll() is None

    def answer_gate(self, package, path):
        if self.holding_gates or not path.is_dir() or self._is_being_decided(package["id"]):
            return
        if (edit := self._edits.get(package["name"])) and path.parent.name == edit.gate:
            edit.make(path)
            self.interventions["edit"] += 1
        verb, exit = ("reject", "rejected") if package["name"] in self._to_reject else ("approve", "approved")
        if self.chance.random() < 0.2:
            self.interventions[f"muniment {verb}"] += 1
            self.command(package["id"], verb, package["id"])
        else:
            self.move_to_exit(path, exit)

    def _arrive(self, name, send, find=None, repeatable=False):
        def by_name(records):
            return next((record for record in records if record.name == name), None)

        self._arrivals.append(arrival := Arrival(name, send, find or by_name, repeatable))
        arrival.command = send()

    def drop(self, source, folder):
        target, beside = self.site.watched / folder / source.name, self.site.root / f"copy-of-{source.name}"

        def send():
            for path in (target, beside):
                shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
            shutil.copytree(source, beside) if source.is_dir() else shutil.copy(source, beside)
            beside.rename(target)

        self._arrive(source.stem, send)

    def edited(self, name):
        files = self.files(name)
        self._edits[name] = edit = Edit(self.chance.choice(GATES), name, files)
        self.drop(make_tree(self.folder / name, files), "receiveSIP")
        return Deposit(name, edit.result, changes=Edit.EVENTS, has_dip=True)

    def rejected(self, name):
        files = self.files(name)
        self._to_reject.add(name)
        self.drop(make_tree(self.folder / name, files), "receiveSIP")
        return Deposit(name, list(files.values()), "rejected")

    def mended(self, name):
        """It fails on a wrong checksum, which somebody corrects in `failed/`."""
        files = self.files(name)
        self._mends[name] = f"{hashlib.md5(files['a.txt']).hexdigest()}  a.txt".encode()
        self.drop(make_tree(self.folder / name, files | {CHECKSUMS: f"{0:032}  a.txt"}), "receiveUnattended")
        return Deposit(name, [*files.values(), self._mends[name]], changes=Counter(edited=1))

    def many_files(self, name):
        """So many that they are synced all at once, and one that is written in several pieces."""
        files = {f"{number % 3}/{number}.txt": f"{name} {number}\n".encode() for number in range(30)}
        files["large.txt"] = f"{name}\n".encode() * 200_000
        self.drop(make_tree(self.folder / name, files), "receiveUnattended")
        return Deposit(name, list(files.values()), changes=Counter())

    def ingested(self, name):
        files = self.files(name)
        source = make_tree(self.folder / name, files)
        self._arrive(name, lambda: self._processes.start("ingest", source))
        return Deposit(name, list(files.values()), changes=Counter())

    def ingested_with_picture(self, name):
        """The picture gets copies for preservation and for access."""
        Image.frombytes("RGB", (40, 30), self.chance.randbytes(3600)).save(picture := io.BytesIO(), "BMP")
        files = self.files(name) | {"picture.bmp": picture.getvalue()}
        source = make_tree(self.folder / name, files)
        self._arrive(name, lambda: self._processes.start("ingest", source, "--workflow", "standard", "--approve-all"))
        return Deposit(name, list(files.values()), changes=Counter(), has_dip=True)

    def queue(self, name, files):
        config = write_request(self.folder / name, manifest_for(files), files)
        sources = {"source": str((self.folder / name / "source").resolve())}

        def find(records):
            return next((record for record in records if record.facts.get("job", {}).get("sources") == sources), None)

        self._arrive(name, lambda: self._processes.start("queue", config, "--yes"), find)

    def packfile(self, name):
        if any(arrival.repeatable and arrival.is_being_sent for arrival in self._arrivals):
            return self.folder_drop(name)  # A site packs one thing at a time.
        repository, number = _repository_of(self.folder / name, name), len(self._packs)

        def find(records):
            return next(iter(_packs_among(records)[number:]), None)

        self._arrive(name, lambda: self._processes.start("swh", "pack", "--git", repository), find, repeatable=True)
        self.outside[name] = lambda: self.site.run("swh", "get", swhid_of("cnt", name.encode())).out == name
        self._packs.append(deposit := Deposit(name, []))
        return deposit


def _packs_among(records):
    return sorted((record for record in records if record.workflow == "packfiles"), key=lambda record: record.created)


def _repository_of(folder: Path, text):
    git = [
        program("git"),
        "-C",
        make_tree(folder, {"a.txt": text}),
        "-c",
        "user.name=A",
        "-c",
        "user.email=a@b.invalid",
    ]
    for arguments in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "First"]):
        subprocess.run([*git, *arguments], check=True, capture_output=True)
    return folder
