from pipeline.settings.section import Section


class WebSettings(Section):
    """The dashboard and the API."""
