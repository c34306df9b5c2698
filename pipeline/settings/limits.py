from pipeline.settings.section import Section


class LimitSettings(Section):
    """How large a deposit may be."""
