"""Ingest, Approvals and Deposit: packages on their way in."""

from functools import partial

from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse

from pipeline.catalog import browsing, counts
from pipeline.web import actions
from pipeline.web.activity import progress_of
from pipeline.web.context import Depositor, Here, Viewer
from pipeline.web.problems import is_for_a_program
from pipeline.web.rendering import PageNumber, Pager, go_to, render

router = APIRouter()
PAGE = 50


@router.get("/")
def ingest(
    request: Request,
    here: Here,
    _: Viewer,
    show: browsing.PackageSelection | None = None,
    workflow: str = "",
    step: str = "",
    page: PageNumber = 1,
) -> Response:
    pager, states = Pager(page, PAGE), counts.packages_by_state(here.catalog)
    total, records = browsing.packages_page(here.catalog, show, pager.offset, pager.size, workflow, step)
    needing = browsing.count_packages(here.catalog, "needs-a-person")
    tiles = {
        "needs-a-person": needing,
        "under-way": max(states["running"] + states["waiting"] + states["failed"] - needing, 0),
        "completed": states["completed"],
        "rejected": states["rejected"],
    }
    filters = {"show": show, "workflow": workflow, "step": step}
    listing = {"records": records, "total": total, "pager": pager, "progress_of": partial(progress_of, here)}
    return render(request, "ingest.html", counts=tiles, **filters, **listing)


@router.get("/approvals")
def approvals(request: Request, here: Here, _: Viewer, page: PageNumber = 1) -> Response:
    pager = Pager(page, PAGE)
    total, records = browsing.packages_page(here.catalog, "at-a-gate-or-in-quarantine", pager.offset, pager.size)
    return render(request, "approvals.html", records=records, total=total, pager=pager)


@router.get("/deposit")
def deposit_page(request: Request, here: Here, _: Depositor) -> Response:
    workflows = list(actions.receiving_workflows(here).values())
    workflows.sort(key=lambda workflow: workflow.name not in ("standard", "unattended"))
    return render(request, "deposit.html", workflows=workflows, limit=here.site.settings.web.max_upload)


@router.post("/deposit")
def deposit(request: Request, here: Here, account: Depositor) -> Response:
    path = f"/packages/{actions.deposit(here, request, account)}"
    answer = go_to(request, path, "The deposit has arrived.")
    return JSONResponse({"next": path}) if is_for_a_program(request) else answer
