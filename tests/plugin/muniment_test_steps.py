"""Steps that misbehave, installed by entry point as a third party's would be."""

import datetime
import os
import signal
import time

from pipeline import Outcome, microservice


@microservice("rot")
def rot(package, options):
    """Flips a byte and keeps the size and the date, as a bad disk would."""
    path = package.path / "objects/a.txt"
    status = path.stat()
    path.write_bytes(b"X" + path.read_bytes()[1:])
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    return Outcome.success()


@microservice("late-file", redo_after=())
def late_file(package, options):
    (package.path / "objects/late.txt").write_text("late\n")
    return Outcome.success()


@microservice("explode")
def explode(package, options):
    package.record("never happened")
    package.remove(package.files[0], "by mistake")
    if not (package.site.root / "mended").exists():
        raise ZeroDivisionError("on purpose")
    return Outcome.success()


@microservice("die")
def die(package, options):
    if package.name == "poison":
        os.kill(os.getpid(), signal.SIGKILL)
    return Outcome.success()


@microservice("hold")
def hold(package, options):
    """Keeps its worker until the site has a file named `go`."""
    with (package.site.root / f"holding-{package.name}").open("a") as holders:
        holders.write(f"{os.getpid()} {os.getppid()}\n")
    while not (package.site.root / "go").exists():
        time.sleep(0.05)
    return Outcome.success()


@microservice("wait-for-go")
def wait_for_go(package, options):
    if package.name == "patient" and not (package.site.root / "go").exists():
        return Outcome.waiting("Waiting for go.", 0.2)
    return Outcome.success()


@microservice("ask")
def ask(package, options):
    if package.decision is None:
        return Outcome.awaiting_approval("May it go on?", {"summary.txt": "A summary."})
    return Outcome.success(f"{package.decision.verdict} by {package.decision.by or 'someone'}")


@microservice("hang")
def hang(package, options):
    if package.name == "poison":
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM])
        signal.setitimer(signal.ITIMER_REAL, 0)
        time.sleep(600)
    return Outcome.success()


@microservice("unrecordable")
def unrecordable(package, options):
    """Leaves a value that no catalog takes, of the kind that the package's name says."""
    if package.name == "date":
        package.note(package.files[0], "seen", datetime.date(1921, 3, 1))
    elif package.name == "number":
        package.update(package.files[0], size=1 << 70)
    else:
        return Outcome.failure("command-failed", "No.", [object()])
    return Outcome.success()
