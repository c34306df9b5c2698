from pipeline.settings.section import Section


class SwhSettings(Section):
    """Archiving Software Heritage."""
