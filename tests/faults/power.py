"""Cuts the power of a site over and over under the mixed load, then checks the promise from outside. It needs root.

A run is made of rounds, each on a new site with one of the layouts. The replica and AtoM's deposit
directory always share one more disk.
"""

import fcntl
import gc
import itertools
import json
import random
import shutil
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from tests.faults.loop_disk import LoopDisk
from tests.faults.power_load import PowerLoad
from tests.faults.processes import Processes
from tests.faults.promise import Breaches, breaches, leftovers
from tests.support.site import TestSite

INJECT = Path(__file__).with_name("inject")
CUTS_A_ROUND = 25
STALLED = 120
"""Seconds after which a site on which no package has moved is taken to be stuck."""
AT_A_WRITE, AT_RANDOM, AT_A_GATE = "at a write", "at random", "with a package at a gate"
AFTER_ARRIVAL, AFTER_COMPLETION = "just after an arrival", "just after a completion"
AFTER_A_KILL = "soon after a kill"
"""A kill just before a sync leaves work that looks done to the next daemon, but is not on the disk."""
AFTER_A_STEP = "after a step"
"""The catalog has recorded it, and is as far ahead of the other disks as it gets."""
MOMENTS = (*[AT_A_WRITE] * 7, *[AFTER_A_STEP] * 3, AT_RANDOM, AT_A_GATE, AFTER_ARRIVAL, AFTER_COMPLETION, AFTER_A_KILL)
NOTHING, METADATA, EVERYTHING = "only what was synced", "names and sizes too", "everything"
FATES = (*[NOTHING] * 5, *[METADATA] * 4, EVERYTHING)
"""What a disk has kept. Each has its own fate, since each writes at its own pace."""
NEVER = 10**9


class Layout(NamedTuple):
    disks: int
    """With three, `var/` and `store/` each have their own."""
    servers: bool
    """Whether it has a VITAM and an AtoM. Without, SIPs and DIPs stay in `outbox/`."""
    store_format: str = "zip"
    file_system: str = "ext4"

    def __str__(self):
        disks = "one disk" if self.disks == 1 else "three disks"
        return f"{disks}, {self.file_system}, {'servers' if self.servers else 'outbox'}, {self.store_format}"


LAYOUTS = (Layout(3, False), Layout(1, True), Layout(3, True, "folder"), Layout(1, False))


@dataclass
class Tallies:
    found: Breaches = field(default_factory=Breaches)
    cuts: Counter = field(default_factory=Counter)
    places: set = field(default_factory=set)
    """The moments at a write or after a step, each with the function or the step that it fell in."""
    layouts: Counter = field(default_factory=Counter)
    fates: Counter = field(default_factory=Counter)
    kinds: Counter = field(default_factory=Counter)
    workflows: Counter = field(default_factory=Counter)
    """How many cuts each workflow had a package in flight for."""
    interventions: Counter = field(default_factory=Counter)
    leftovers: list = field(default_factory=list)

    def __str__(self):
        def listed(counter):
            return "; ".join(f"{name}: {count}" for name, count in sorted(counter.items()))

        lines = [
            f"{self.cuts.total()} power cuts. {listed(self.cuts)}",
            f"Those at a write or after a step fell in {len(self.places)} different places.",
            f"Cuts by layout. {listed(self.layouts)}",
            f"Cuts with a package of this workflow in flight. {listed(self.workflows)}",
            f"What the disks kept. {listed(self.fates)}",
            f"{self.kinds.total()} deposits. {listed(self.kinds)}",
            f"What people did. {listed(self.interventions)}",
            f"{len(self.leftovers)} files left over that do no harm.",
            *(f"  left over: {path}" for path in self.leftovers[:10]),
            str(self.found),
        ]
        return "\n".join(lines)


class Round:
    def __init__(self, folder, layout, chance, stack, tallies, without_sync):
        self.layout, self.chance, self.tallies = layout, chance, tallies
        self.plan = folder / "plan.json"
        parts = ["site", *(["site/var", "site/store"] if layout.disks == 3 else []), "elsewhere"]
        self.disks = [
            stack.enter_context(LoopDisk(folder / f"{Path(part).name}.img", folder / part, layout.file_system))
            for part in parts
        ]
        stack.callback(gc.collect)  # Commands that ran in this process leave their catalogs open.
        self.site = TestSite.create(folder / "site")
        self.site.configure(store={"format": layout.store_format}, engine={"min_free": 0})
        env = {"POWER_PLAN": str(self.plan), "PYTHONPATH": str(INJECT), "POWER_WITHOUT_SYNC": without_sync}
        self.processes = Processes(self.site, folder / "output.txt", env)
        deposits = random.Random(chance.random())
        self.load = PowerLoad(
            self.site, folder, deposits, stack, self.processes, tallies.kinds.total(), with_servers=layout.servers
        )
        stack.callback(self.processes.end_all)
        for disk in self.disks:
            disk.flush()
        gc.collect()

    def cut_once(self, moment, fates):
        # Every fifth falls early, while the site still mends what the last one left.
        countdown = self.chance.randint(1, 30 if self.chance.random() < 0.2 else 800)
        delay, kept = self.chance.random() / 2, [self.chance.choice(fates) for _ in self.disks]
        self.load.holding_gates = moment == AT_A_GATE
        if moment == AFTER_A_KILL:
            self._kill(countdown)
        if moment in (AT_A_WRITE, AFTER_A_STEP):
            self._start(countdown, only=moment if moment == AFTER_A_STEP else "")
        else:
            self._start(NEVER)
        if not self._work_until(self._condition(moment, countdown), feeding=True):
            moment = "after nothing had moved"
        time.sleep(delay if moment == AT_RANDOM else 0)
        self.processes.end_all()
        self.load.note_announcements()
        for disk, fate in zip(self.disks, kept, strict=True):
            if fate == METADATA:
                disk.commit_metadata()
            elif fate == EVERYTHING:
                disk.flush()
            disk.cut()
        self.load.close_catalog()
        for disk in reversed(self.disks):
            disk.unmount()
        for disk in self.disks:
            disk.mount()
        self._count(moment, kept)

    def finish(self):
        """With no more cuts, and people doing their part, everything must come to its end."""
        self._start(NEVER)
        self.load.holding_gates = False
        if self._work_until(self.load.is_done, feeding=False):
            time.sleep(1)  # Time for the daemon to take a drop that has come back.
            self._work_until(self.load.is_done, feeding=False)
        self.processes.end_all()
        self.load.name_the_packs()
        found = breaches(self.site, self.load.deposits)
        self.load.check_outside_systems(found)
        self.tallies.found.add(found, f"{self.plan.parent.name} ({self.layout})")
        self.tallies.leftovers += leftovers(self.site, self.load.mirror.parent)
        self.tallies.kinds += self.load.kinds
        self.tallies.interventions += self.load.interventions

    def _kill(self, countdown):
        self._start(countdown, only="before a sync")
        self._work_until(self._condition(AT_A_WRITE, countdown), feeding=True)
        self.processes.end_all()
        self._note(f"KILL {self._read_plan()['struck']}")

    def _note(self, line):
        """Put it among what the processes have printed."""
        with self.processes.output.open("a") as output:
            print(line, file=output)

    def _start(self, countdown, only=""):
        plan = {
            "countdown": countdown,
            "only": only,
            "patience": 400,
            "known": sorted(self.tallies.places),
            "struck": "",
        }
        self.plan.write_text(json.dumps(plan))
        self.load.repeat_what_was_cut()
        self.daemon = self.processes.start("serve")

    def _read_plan(self):
        with self.plan.open() as file:
            fcntl.flock(file, fcntl.LOCK_SH)
            return json.load(file)

    def _condition(self, moment, countdown):
        def count(wanted):
            return sum(map(wanted, self.load.records()))

        if moment in (AT_A_WRITE, AFTER_A_STEP):
            return lambda: self._read_plan()["struck"]
        if moment in (AT_RANDOM, AFTER_A_KILL):
            return lambda: NEVER - self._read_plan()["countdown"] >= countdown
        if moment == AT_A_GATE:
            return lambda: any(self.site.watched.glob("approval/*/*-*/")) and self._read_plan()["countdown"] < NEVER
        wanted = bool if moment == AFTER_ARRIVAL else lambda record: record.state == "completed"
        before = count(wanted)
        return lambda: count(wanted) > before

    def _work_until(self, condition, feeding):
        """False if no package has moved for a long time."""
        places, since = None, time.monotonic()
        while not condition():
            assert self.daemon.poll() is None, f"The daemon has ended:\n{self.processes.output.read_text()[-3000:]}"
            if self.load.tend(feeding) and (now := [(r.id, r.location) for r in self.load.records()]) != places:
                places, since = now, time.monotonic()
            if time.monotonic() - since > STALLED:
                return False
            time.sleep(0.03)
        return True

    def _count(self, moment, kept):
        tallies, struck = self.tallies, self._read_plan()["struck"]
        in_flight = [record for record in self.load.records() if record.state in ("running", "waiting")]
        tallies.cuts[struck.partition(" in ")[0] or moment] += 1
        tallies.places |= {struck} - {""}
        tallies.layouts[str(self.layout)] += 1
        tallies.fates.update(kept)
        tallies.workflows.update({record.workflow for record in in_flight})
        fates = {disk.folder.name: fate for disk, fate in zip(self.disks, kept, strict=True)}
        steps = {record.name: record.step for record in in_flight}
        self._note(f"POWER CUT {struck or moment}. Kept: {fates}. In flight: {steps}")


def run(folder, cuts, seed, layouts=LAYOUTS, moments=MOMENTS, fates=FATES, without_sync="", keep=False):
    chance, tallies = random.Random(seed), Tallies()
    turns = itertools.chain.from_iterable(chance.sample(moments, len(moments)) for _ in itertools.count())
    rounds = min(cuts, max(len(layouts), -(-cuts // CUTS_A_ROUND)))
    for number, layout in zip(range(rounds), itertools.cycle(layouts)):
        (place := folder / f"round-{number + 1}").mkdir(parents=True)
        with ExitStack() as stack:
            current = Round(place, layout, chance, stack, tallies, without_sync)
            for _ in range(number, cuts, rounds):
                current.cut_once(next(turns), fates)
            current.finish()
            if keep:
                for part in ("site", "elsewhere"):
                    shutil.copytree(place / part, place / f"{part}-at-the-end", symlinks=True)
    return tallies
