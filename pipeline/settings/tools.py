from pipeline.settings.section import Section


class ToolSettings(Section):
    """The programs that characterize and normalize."""
