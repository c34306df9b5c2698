"""Kills a real daemon and its workers, or cuts their power, over and over under a mixed load; then checks the promise.

    python -m tests.faults.harness --kills 500 --seed 1 [--sabotage]
    python -m tests.faults.harness --cuts 200 --seed 1 [--without-sync directory.py:rename]

The seed fixes the deposits and the choice of faults. How the processes interleave is up to the machine.
"""

import argparse
import fcntl
import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

from tests.faults import power
from tests.faults.load import Load
from tests.faults.loop_disk import OPTIONS
from tests.faults.promise import breaches
from tests.support.site import TestSite, wait_for

INJECT = Path(__file__).with_name("inject")


class Harness:
    def __init__(self, site, load, chance, sabotage):
        self.site, self.load, self.chance = site, load, chance
        self.plan = site.root / "fault-plan"
        self.env = {
            "FAULT_PLAN": str(self.plan),
            "PYTHONPATH": str(INJECT),
            "FAULT_SABOTAGE": "yes" if sabotage else "",
        }
        self.kills, self.daemon = Counter(), None

    def set_plan(self, text):
        """Under the lock of those who count it down, one of whom would else write the last plan back."""
        with self.plan.open("a") as plan:
            fcntl.flock(plan, fcntl.LOCK_EX)
            plan.truncate(0)
            plan.write(text)

    def kill_once(self):
        self.set_plan("")
        if self.daemon is None or self.daemon.poll() is not None:
            self.daemon = self.site.start_daemon(env=self.env)
        victim = "worker" if self.sabotage_free() and self.chance.random() < 0.6 else "daemon"
        countdown = self.chance.randint(1, 100 if self.sabotage_free() else 10)
        at_random = self.sabotage_free() and self.chance.random() < 0.3
        started = "1000000 self" if at_random else f"{countdown} {'self' if victim == 'worker' else self.daemon.pid}"
        self.set_plan(started)
        wait_for(lambda: self.tending(self.plan.read_text() != started), "the daemon to work", 600)
        if at_random:
            time.sleep(self.chance.random() / 2)
            workers = self.workers()
            victim = victim if workers else "daemon"
            with suppress(ProcessLookupError):
                os.kill(self.chance.choice(workers) if victim == "worker" else self.daemon.pid, signal.SIGKILL)
            moment = "at random"
        else:
            wait_for(lambda: self.tending(self.plan.read_text().startswith("0 ")), "the fault to strike", 600)
            _, _, moment, striker = self.plan.read_text().split()
            victim = "daemon" if int(striker) == self.daemon.pid else victim
        self.set_plan("")
        if victim == "daemon":
            self.daemon.wait(60)
        self.kills[f"{victim} {moment}"] += 1

    def tending(self, condition):
        if not condition:
            assert self.daemon.poll() in (None, -signal.SIGKILL), self.site.output()[-3000:]
            self.load.tend()
        return condition

    def sabotage_free(self):
        return not self.env["FAULT_SABOTAGE"]

    def workers(self):
        found = []
        for children in Path(f"/proc/{self.daemon.pid}/task").glob("*/children"):
            with suppress(OSError):
                pids = children.read_text().split()
                found += [
                    int(pid) for pid in pids if b"multiprocessing-fork" in Path(f"/proc/{pid}/cmdline").read_bytes()
                ]
        return found

    def finish(self):
        """With no more kills, and people doing their part, everything must come to its end."""
        self.site.stop_daemons()
        for _ in range(10):
            self.site.serve_until_idle()
            if not self.load.act_as_people():
                break


def run(folder, kills, seed, sabotage=False):
    chance = random.Random(seed)
    site = TestSite.create(folder / "site")
    with ExitStack() as stack:
        stack.callback(site.stop_daemons)
        load = Load(site, folder, random.Random(seed), stack)
        harness = Harness(site, load, chance, sabotage)
        for _ in range(kills):
            harness.kill_once()
        harness.finish()
        found = breaches(site, load.deposits)
        load.check_outside_systems(found)
    return found, harness.kills, load


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kills", type=int, default=0)
    parser.add_argument("--cuts", type=int, default=0, help="power cuts, which need root")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--sabotage", action="store_true", help="with kills: break the engine's recovery on purpose")
    parser.add_argument("--without-sync", default="", metavar="FILE:FUNCTION", help="with cuts: take its syncs out")
    parser.add_argument("--file-system", choices=OPTIONS, default="ext4", help="with cuts: it needs its mkfs")
    parser.add_argument("--keep", type=Path, help="a new folder to work in, which is kept")
    given = parser.parse_args()
    if not (given.kills or given.cuts):
        parser.error("give --kills, --cuts or both")
    if given.cuts and os.geteuid() != 0:
        parser.error("power cuts need root, which mounts the disks. Without it, give only --kills.")
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    broken = False
    with tempfile.TemporaryDirectory() as scratch:
        folder = (given.keep or Path(scratch)).resolve()
        if given.kills:
            found, kills, load = run(folder / "kills", given.kills, given.seed, given.sabotage)
            print(f"{kills.total()} kills: {dict(sorted(kills.items()))}")
            print(f"{len(load.deposits)} deposits: {dict(load.kinds)}")
            print(f"People had to: {dict(load.interventions)}")
            print(found, flush=True)
            broken |= bool(found)
        if given.cuts:
            layouts = [layout._replace(file_system=given.file_system) for layout in power.LAYOUTS]
            options = {"layouts": layouts, "without_sync": given.without_sync, "keep": bool(given.keep)}
            print(tallies := power.run(folder / "cuts", given.cuts, given.seed, **options))
            broken |= bool(tallies.found)
    sys.exit(broken)


if __name__ == "__main__":
    main()
