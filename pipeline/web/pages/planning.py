"""Preservation planning: the normalization rules, and what they leave uncovered."""

from fastapi import APIRouter, Request, Response

from pipeline.web import overviews
from pipeline.web.context import Here, Viewer
from pipeline.web.rendering import render

router = APIRouter()


@router.get("/planning")
def planning(request: Request, here: Here, _: Viewer) -> Response:
    return render(request, "planning.html", **overviews.planning(here)._asdict())
