from pipeline import Reception, intake
from pipeline.notices.delivery import deliver


@intake(
    "send-notices", every=lambda settings: settings.engine.scan_interval if settings.notifications.channels else None
)
def send_notices(reception: Reception) -> None:
    """Deliver what is due in the outbox to Jira, by mail and to the webhook."""
    deliver(reception.site, reception.catalog)
