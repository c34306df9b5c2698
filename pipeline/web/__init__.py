"""The dashboard and the REST API. They parse, call and present.

To add a page, see `pages/__init__.py`; to add a call, `api/__init__.py`. What a page and a call share lies here beside
them, such as `actions` and `overviews`. A query goes in `catalog/`, and work that outlasts a request in `operations/`,
as background work of the daemon: there is no SQL here, and no thread but the HTTP server's.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from pipeline.site import Site

ADDRESS_FILE = "dashboard.url"
INSTALL = "In Muniment's folder, run: pip install '.[web]'"
_EXTRA = ("argon2", "fastapi", "jinja2", "python_multipart", "uvicorn")


def is_installed() -> bool:
    return all(map(find_spec, _EXTRA))


def is_served(site: Site) -> bool:
    """Whether `dashboard` would start a server for this site."""
    return site.settings.web.enabled and is_installed()


@contextmanager
def dashboard(site: Site, say: Callable[[str], None], wake_daemon: Callable[[], None]) -> Iterator[None]:
    """Serve the site for as long as the block lasts.

    `say` is told the address and any one-time link. `wake_daemon` is called when there is background work to do.
    """
    if not site.settings.web.enabled:
        yield
    elif not is_installed():
        say(f"There is no dashboard, since the extra 'web' is not installed. {INSTALL}")
        yield
    else:
        from pipeline.web.server import serving

        with serving(site, say, wake_daemon):
            yield


def address(site: Site, port: int | None = None) -> str:
    """What people type to reach the dashboard."""
    web = site.settings.web
    if web.url:
        return web.url
    if port is None and (site.var / ADDRESS_FILE).is_file():
        return (site.var / ADDRESS_FILE).read_text("utf-8").strip()
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(web.host, web.host)
    return f"http://{f'[{host}]' if ':' in host else host}:{port or web.port}"
