from pipeline.settings.section import Section


class NotificationSettings(Section):
    """Who is told what, and how."""
