from pipeline.settings.section import Section


class PreflightSettings(Section):
    """What SIPs are checked against before they are sent."""


class InboxSettings(Section):
    """The iRODS collection in which agencies deposit."""
