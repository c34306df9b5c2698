from pipeline.settings.section import Section


class AuditSettings(Section):
    """The periodic check of every copy."""
