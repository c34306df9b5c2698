"""Putting the pages, the API and the guard together."""

import pkgutil
from importlib import import_module
from pathlib import Path

from fastapi import Depends, FastAPI
from fastapi.security import HTTPBearer
from fastapi.staticfiles import StaticFiles

from pipeline import __version__
from pipeline.web import api, pages
from pipeline.web.context import Dashboard
from pipeline.web.guard import Guard
from pipeline.web.problems import FORESEEN, Problem, problem_response

API = "/api/v1"


def build_app(here: Dashboard) -> FastAPI:
    """Each module in `pages/` and `api/` has a `router`."""
    app = FastAPI(
        title="Muniment",
        summary="Deposit, follow, approve, find and fetch archival packages.",
        version=__version__,
        openapi_url=f"{API}/openapi.json",
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.dashboard = here
    app.add_middleware(Guard, here=here)
    for kind in (*FORESEEN, Exception):
        app.add_exception_handler(kind, problem_response)
    for module in pkgutil.iter_modules(pages.__path__, f"{pages.__name__}."):
        app.include_router(import_module(module.name).router, include_in_schema=False)
    bearer = HTTPBearer(auto_error=False, description="From `muniment user token NAME`, or the Account page.")
    for module in pkgutil.iter_modules(api.__path__, f"{api.__name__}."):
        app.include_router(
            import_module(module.name).router,
            prefix=API,
            dependencies=[Depends(bearer)],  # Only for the OpenAPI document: the guard has checked the token.
            responses={"default": {"model": Problem, "description": "What went wrong."}},
        )
    app.mount("/static", StaticFiles(directory=Path(__file__).with_name("static")))
    return app
