from pydantic import Field

from pipeline.settings.section import Duration, Section, Size


class AuditSettings(Section):
    """The audit that the daemon runs. `muniment audit` shares `connections`, and has its own options for the rest."""

    enabled: bool = Field(default=True, description="Whether the daemon audits at all.")
    interval: Duration = Field(default=3600, gt=0, description="The pause between two rounds.")
    recheck_after: Duration = Field(default=90 * 86400, description="A copy is due once its last check is this old.")
    max_time: Duration = Field(default=600, gt=0, description="A round starts on no further copy after this long.")
    max_bytes: Size | None = Field(default=None, gt=0, description="The most that a round reads. By default, no limit.")
    connections: int = Field(
        default=4, ge=1, le=64, description="How many files of collections are read at once. AIPs are read in turn."
    )
    repair: bool = Field(default=False, description="Repair what a round finds, as `audit --repair` does.")
