"""A person's word on an upload of which it is not known whether VITAM archived it."""

import tempfile
import time
from contextlib import suppress
from copy import deepcopy
from pathlib import Path

from sqlalchemy import Engine

from pipeline.catalog.runs import StepRun
from pipeline.connectors.vitam import GUID, Vitam
from pipeline.engine import desks
from pipeline.engine.decisions import NotPossible, holding
from pipeline.engine.draft import Draft
from pipeline.engine.journal import write_journal
from pipeline.engine.transition import commit
from pipeline.errors import Unavailable, UsageError
from pipeline.formats.inventory import Event, new_id, timestamp
from pipeline.formats.seda.reply import NotAReply, read_reply
from pipeline.site import Site
from pipeline.storage.vitam.holdings import verdicts
from pipeline.storage.vitam.sendings import JOURNAL_KEY, Sending


def resolve_doubt(site: Site, catalog: Engine, package_id: str, operation: str | None, by: str) -> str:
    """Name the operation of the upload in doubt, or with None give leave to send it again. Returns what was done."""
    if operation is not None and not GUID.fullmatch(operation):
        raise UsageError(f"'{operation}' is not a VITAM operation id, which has 36 lower-case letters and digits.")
    with holding(site, catalog, package_id) as lease:
        record = lease.record
        steps = record.journal.get("steps", {})
        sendings: list[Sending] = deepcopy(steps.get(JOURNAL_KEY, []))
        settled = {verdict["operation"] for verdict in verdicts(record.facts)}
        doubt = next((s for s in sendings if s["stage"] == "uploaded" and s["operation"] not in settled), None)
        if doubt is None or record.state not in ("waiting", "failed"):
            raise NotPossible(f"{record.name} has no upload to VITAM that is in doubt.")
        if operation in settled:
            raise NotPossible(f"The operation {operation} has been answered already, for an earlier upload.")
        if operation:
            doubt["operation"], doubt["since"] = operation, time.time()
            said = f"{by} named the operation {operation} as that of {doubt['sip']}."
        else:
            _require_no_sign_of_life(site, doubt, mismatched=record.state == "failed")
            doubt["stage"] = "void"
            said = f"{by} found that VITAM has not archived {doubt['sip']}, and gave leave to send it again."
        write_journal(lease, desks.folder_of(site, record), steps=steps | {JOURNAL_KEY: sendings})
        draft, now = Draft([], 0), time.time()
        draft.events.append(Event(new_id(), None, "appraisal", timestamp(), "resolved", record.step, said, by))
        awake = {"due": now, "waits_on": None} if record.state == "waiting" else {}
        commit(lease, awake, draft, StepRun(record.step, "resolved", said, now, now))
    return said


def _require_no_sign_of_life(site: Site, doubt: Sending, mismatched: bool) -> None:
    """Ask VITAM once more. What it does not tell is left to the person, as is a reply that did not match."""
    with Vitam(site.settings.vitam) as vitam, tempfile.TemporaryDirectory(dir=site.var) as scratch:
        operations = [doubt["operation"]] if doubt["operation"] and not mismatched else []
        with suppress(Unavailable):
            operations += [] if mismatched and doubt["operation"] else vitam.find_operations(doubt["token"])
        for operation in operations:
            with suppress(Unavailable):
                state = vitam.state(operation)
                if state and state.state != "COMPLETED" and state != ("PAUSE", "UNKNOWN"):
                    raise NotPossible(
                        f"VITAM has not ended the operation {operation} ({state.state}, {state.status}), and may yet "
                        "archive the SIP. Have its operator resume or cancel that operation."
                    )
            with suppress(Unavailable, NotAReply):
                if vitam.fetch_reply(operation, file := Path(scratch, "reply")) and read_reply(file).archived:
                    raise NotPossible(f"VITAM has archived the SIP. Name its operation: --operation {operation}")
