from pipeline.settings.section import Section


class PermissionSettings(Section):
    """Who may edit packages at the gates."""


class AtomSettings(Section):
    """The AtoM that receives DIPs."""
