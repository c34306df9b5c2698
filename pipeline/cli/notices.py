"""A command delivers the notices that it caused, since there may be no daemon to do it."""

from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    from sqlalchemy import Engine

    from pipeline.site import Site


def send_notices_on_close(context: typer.Context, site: "Site", catalog: "Engine") -> None:
    """Send the due notices once the command has printed its result. What cannot be sent stays in the outbox."""
    if site.settings.notifications.channels:
        from pipeline.notices.delivery import deliver

        context.call_on_close(lambda: deliver(site, catalog))
