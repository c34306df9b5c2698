"""Put on PYTHONPATH, this kills a Muniment process just before or after one of its renames or commits.

FAULT_PLAN names a file that holds "<countdown> <victim>". All processes count it down together, and the one that
reaches zero kills itself (`self`) or the daemon. FAULT_SABOTAGE breaks the engine, to show that the harness notices.
POWER_PLAN is for power cuts: see `power_moments`.
"""

import fcntl
import functools
import os
import shutil
import signal
import sys
import time


def tick(where):
    with open(os.environ["FAULT_PLAN"], "r+") as plan:
        fcntl.flock(plan, fcntl.LOCK_EX)
        countdown, victim = (plan.read().split() or ["0", ""])[:2]
        if int(countdown) <= 0:
            return
        plan.seek(0)
        plan.write(f"{int(countdown) - 1} {victim} {where} {os.getpid()}".ljust(60))
    if int(countdown) == 1:
        if victim != "self":
            os.kill(int(victim), signal.SIGKILL)
        os.kill(os.getpid(), signal.SIGKILL)


def watched(operation, name):
    @functools.wraps(operation)
    def wrapper(*arguments, **named):
        tick(f"before-{name}")
        result = operation(*arguments, **named)
        tick(f"after-{name}")
        return result

    return wrapper


if "FAULT_PLAN" in os.environ and {"serve", "--multiprocessing-fork"} & set(sys.orig_argv):
    from sqlalchemy.engine.default import DefaultDialect

    if not os.environ.get("FAULT_SABOTAGE"):
        os.rename, os.replace = watched(os.rename, "rename"), watched(os.replace, "rename")
        DefaultDialect.do_commit = watched(DefaultDialect.do_commit, "commit")
    else:
        from pipeline.engine.run import stops

        def forgetful(site, record, find=stops.find, started=time.time()):  # noqa: B008
            """After a restart, takes a move that was only noted for one that was made."""
            if record.moved_from and record.updated < started:
                shutil.rmtree(site.watched / record.moved_from, ignore_errors=True)
            elif record.moved_from:
                tick("before-rename")
            return find(site, record)

        stops.find = forgetful

if "POWER_PLAN" in os.environ:
    import power_moments

    power_moments.install()
