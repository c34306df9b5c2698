"""A package: its timeline, its review at a gate, its description, its log, and the decisions about it."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Form, Request, Response
from starlette.datastructures import FormData

from pipeline.catalog import browsing
from pipeline.catalog.changes import accepted_changes_of
from pipeline.catalog.copies import STORE
from pipeline.catalog.packages import PackageRecord
from pipeline.catalog.runs import runs_of
from pipeline.engine.run import stops
from pipeline.errors import UsageError
from pipeline.errors.catalogue import remedy
from pipeline.formats.metadata.dublin_core import ELEMENTS
from pipeline.integrations.vitam.holdings import replies
from pipeline.model.description import first, stored_fields
from pipeline.model.package_facts import HAS_ACCEPTED_CHANGES
from pipeline.operations import describing
from pipeline.operations.editing import is_editable, pending_edits
from pipeline.operations.status import wait_of
from pipeline.web import actions, activity, archive, downloads
from pipeline.web.context import Approver, Dashboard, Here, Package, Viewer
from pipeline.web.rendering import go_to, render

router = APIRouter(prefix="/packages/{package_id}")
WARNINGS_SHOWN = 8


def render_tab(request: Request, here: Dashboard, record: PackageRecord, tab: str, **values: Any) -> Response:
    """Render one tab of a package, with what the heading above every tab needs."""
    account, edits = request.state.account, pending_edits(here.site, here.catalog, record)
    return render(
        request,
        f"package/{tab}.html",
        record=record,
        tab=tab,
        title=first(stored_fields(record), "title"),
        may_edit=is_editable(record) and account.may("approver"),
        refusal=downloads.refusal(here, record, account),
        edits=edits,
        changes={edit.path: edit.action for edit in edits},
        health=archive.health_of(here, record.id),
        sources=[STORE, *here.site.settings.replicas],
        **values,
    )


def _remarks(here: Dashboard, record: PackageRecord) -> dict[str, Any]:
    """Its warnings, and the changes to its files that were accepted."""
    count, files = browsing.files_page(here.catalog, record.id, "warned", 0, WARNINGS_SHOWN)
    own = [text for texts in record.warnings.values() for text in texts]
    accepted = accepted_changes_of(here.catalog, record.id) if record[HAS_ACCEPTED_CHANGES] else []
    return {"own_warnings": own, "warned": count, "warned_files": files, "accepted_changes": accepted}


@router.get("")
def overview(request: Request, here: Here, _: Viewer, record: Package) -> Response:
    return render_tab(
        request,
        here,
        record,
        "overview",
        runs=runs_of(here.catalog, record.id),
        progress=activity.progress_of(here, record),
        ahead=activity.steps_ahead(here, record),
        remedy=remedy(record.error["code"]) if record.error else "",
        replies=replies(record),
        **_remarks(here, record),
    )


@router.get("/review")
def review(request: Request, here: Here, _: Viewer, record: Package) -> Response:
    if wait_of(record) not in ("approval", "quarantine"):
        return go_to(request, f"/packages/{record.id}")
    shown = {"formats": browsing.formats_of(here.catalog, record.id), "reports": activity.companion_files(here, record)}
    return render_tab(request, here, record, "review", **shown, **_remarks(here, record))


@router.post("/decision")
def decide(
    request: Request,
    here: Here,
    account: Approver,
    record: Package,
    decision: Annotated[actions.Decision, Form()],
    step: Annotated[str, Form()],
    reason: Annotated[str, Form(max_length=actions.LONGEST_REASON)] = "",
) -> Response:
    return go_to(request, f"/packages/{record.id}", actions.decide(here, record, decision, account, reason, step))


@router.get("/description")
def description(request: Request, here: Here, _: Viewer, record: Package) -> Response:
    own, problem = None, ""
    try:
        own = describing.read_own(here.site, stops.folder_of(here.site, record)) if is_editable(record) else None
    except UsageError as error:
        problem = str(error)
    fields = stored_fields(record)
    return render_tab(request, here, record, "description", own=own, fields=fields, problem=problem)


async def _form(request: Request) -> FormData:
    return await request.form()


@router.post("/description")
def describe(
    request: Request, here: Here, account: Approver, record: Package, form: Annotated[FormData, Depends(_form)]
) -> Response:
    values = {name: [str(value) for value in form.getlist(name)] for name in ELEMENTS if name in form}
    said = "The description is saved." if actions.describe(here, record, account, values) else "Nothing was changed."
    return go_to(request, f"/packages/{record.id}/description", said)


@router.get("/log")
def log(request: Request, here: Here, _: Viewer, record: Package, step: str = "") -> Response:
    steps = list(dict.fromkeys(run.step for run in runs_of(here.catalog, record.id)))
    files = browsing.log_files(here.catalog, record.id, limit=20)
    shown = {"lines": activity.log_lines(here, record, step), "most": activity.LOG_LINES}
    return render_tab(request, here, record, "log", files=files, steps=steps, step=step, **shown)


@router.get("/aip")
def aip(request: Request, here: Here, _: Viewer, record: Package) -> Response:
    return downloads.aip_download(here, request, record)
