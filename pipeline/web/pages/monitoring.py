"""What monitoring systems ask for."""

from fastapi import APIRouter, Response
from sqlalchemy import text

from pipeline.operations.metrics import exposition
from pipeline.web.context import Here, Viewer

router = APIRouter()


@router.get("/health")
def health(here: Here) -> dict[str, str]:
    with here.catalog.connect() as connection:
        connection.execute(text("SELECT 1"))
    return {"status": "ok"}


@router.get("/metrics")
def metrics(here: Here, _: Viewer) -> Response:
    return Response(exposition(here.site, here.catalog), media_type="text/plain; version=0.0.4; charset=utf-8")
