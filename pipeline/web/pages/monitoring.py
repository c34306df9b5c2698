"""What monitoring systems ask for."""

from fastapi import APIRouter
from sqlalchemy import text

from pipeline.web.context import Here

router = APIRouter()


@router.get("/health")
def health(here: Here) -> dict[str, str]:
    with here.catalog.connect() as connection:
        connection.execute(text("SELECT 1"))
    return {"status": "ok"}
