from pipeline.settings.section import Section


class ReplicaSettings(Section):
    """A place that holds a verified copy of every AIP."""
