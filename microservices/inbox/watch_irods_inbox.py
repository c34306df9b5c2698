from pipeline import Reception, intake


@intake("watch-irods-inbox", every=lambda settings: settings.inbox.interval if settings.inbox.irods else None)
def watch_irods_inbox(reception: Reception) -> None:
    """Make a package of each complete object or collection in the iRODS inbox, and keep their AVUs up to date."""
    from pipeline.integrations.irods_inbox.taking import InboxScan
    from pipeline.integrations.irods_inbox.zone import open_zone

    with open_zone(reception.site.settings.inbox) as zone:
        scan = InboxScan(reception, zone)
        scan.take_deposits()
        scan.publish_states()
