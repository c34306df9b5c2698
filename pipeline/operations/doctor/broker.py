"""Celery's broker."""

from collections.abc import Iterator
from contextlib import closing

from pipeline.engine.daemon.broker import Broker
from pipeline.errors import UsageError
from pipeline.operations.doctor import Diagnosis
from pipeline.site import Site


def examine(site: Site) -> Iterator[Diagnosis]:
    if site.settings.celery.broker is None:
        return
    try:
        with closing(Broker(site)) as broker:
            broker.probe()
    except UsageError as error:
        yield Diagnosis("broker", "problem", str(error))
    except Exception as error:  # Each transport has errors of its own, and their text may hold the password.
        settings = "celery.broker" + (" or celery.transport_options" if site.settings.celery.transport_options else "")
        yield Diagnosis(
            "broker", "problem", f"It does not answer ({type(error).__name__}). Start it, or mend {settings}."
        )
    else:
        yield Diagnosis("broker", "ok", "It answers. Steps run only while a 'muniment worker' does.")
    if site.settings.catalog.url is None:
        yield Diagnosis("catalog", "warning", "SQLite is safe on one machine only. For more, set catalog.url.")
