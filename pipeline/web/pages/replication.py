"""Replication: what each target holds and lacks, and sending to it."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Form, Request, Response

from pipeline.catalog import replication_runs
from pipeline.connectors.targets.target import cause_of
from pipeline.errors import Unavailable
from pipeline.storage.copies import target_contents
from pipeline.web import actions, overviews
from pipeline.web.context import LARGEST_NUMBER, Admin, TargetName, ThisDashboard, Viewer
from pipeline.web.rendering import PageNumber, Pager, redirect, render

router = APIRouter(prefix="/replication")


@router.get("")
def replication(request: Request, dashboard: ThisDashboard, _: Viewer) -> Response:
    runs = replication_runs.recent(dashboard.catalog)
    return render(request, "replication.html", targets=overviews.targets(dashboard), runs=runs)


@router.get("/{target}")
def target_page(
    request: Request,
    dashboard: ThisDashboard,
    _: Viewer,
    target: TargetName,
    view: Literal["replicas", "missing", "home"] = "replicas",
    page: PageNumber = 1,
) -> Response:
    rows: list[Any]
    if view == "home":
        try:
            rows, unreachable = target_contents.list_keys(dashboard.site, dashboard.catalog, target), None
        except Unavailable as error:
            rows, unreachable = [], cause_of(error)
    else:
        ask = target_contents.find_missing if view == "missing" else target_contents.list_replicas
        (holdings,) = ask(dashboard.site, dashboard.catalog, target)
        rows, unreachable = holdings.replicas, holdings.unreachable
    pager = Pager(page, 100)
    listing = {"rows": rows[pager.offset : pager.offset + pager.size], "total": len(rows), "pager": pager}
    about = {"target": target, "place": dashboard.site.settings.replicas[target].place, "view": view}
    return render(request, "target.html", unreachable=unreachable, **about, **listing)


@router.post("/{target}/sync")
def sync(
    request: Request,
    dashboard: ThisDashboard,
    account: Admin,
    target: TargetName,
    most: Annotated[int, Form(ge=1, le=LARGEST_NUMBER)],
) -> Response:
    actions.replicate_missing(dashboard, target, most, account)
    return redirect(request, "/replication", f"Replication to {target} has started. You need not keep this page open.")


@router.post("/{target}/push")
def push(
    request: Request,
    dashboard: ThisDashboard,
    account: Admin,
    target: TargetName,
    package: Annotated[str, Form(max_length=500)],
    force: Annotated[bool, Form()] = False,
) -> Response:
    actions.replicate_one(dashboard, target, package, force, account)
    return redirect(request, "/replication", f"Replication to {target} has started. You need not keep this page open.")
