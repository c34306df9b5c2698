"""What monitoring systems ask for."""

from fastapi import APIRouter, Response

from pipeline.catalog.counts import require_answer
from pipeline.operations.metrics import exposition
from pipeline.web.context import Here, Viewer

router = APIRouter()


@router.get("/health")
def health(here: Here) -> dict[str, str]:
    require_answer(here.catalog)
    return {"status": "ok"}


@router.get("/metrics")
def metrics(here: Here, _: Viewer) -> Response:
    return Response(exposition(here.site, here.catalog), media_type="text/plain; version=0.0.4; charset=utf-8")
