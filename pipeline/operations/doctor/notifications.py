"""Each notifier, which is reached but told nothing; and the notices that are stuck."""

from collections.abc import Iterator

from sqlalchemy.exc import DBAPIError

from pipeline.base.text import counted
from pipeline.catalog import notice_queue
from pipeline.catalog.database import open_catalog
from pipeline.errors import MunimentError
from pipeline.notices.delivery import notifier_for
from pipeline.operations.doctor import Diagnosis
from pipeline.site import Site


def examine(site: Site) -> Iterator[Diagnosis]:
    settings = site.settings.notifications
    if not settings.channels:
        yield Diagnosis("notifications", "skipped", "None is configured, so failures and damage are only logged.")
    for channel in settings.channels:
        try:
            yield Diagnosis(channel, "ok", notifier_for(settings, channel).check())
        except MunimentError as error:
            yield Diagnosis(channel, "problem", str(error))
    try:
        queues = notice_queue.queues(open_catalog(site))
    except (MunimentError, DBAPIError, ValueError):
        return  # The check of the site reports a catalog that cannot be opened or read.
    for first, waiting in queues:
        why = first.problem if first.channel in settings.channels else f"notifications.{first.channel} is not set."
        if why:
            held = f"{counted(waiting, 'notice')} for {first.address} undelivered since {first.notice['time']}."
            yield Diagnosis("notices", "warning", f"{held} {why} See: muniment notices --help")
