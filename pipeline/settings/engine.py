from pydantic import Field

from pipeline.base.parallel import CORES
from pipeline.settings.section import Duration, Section, Size


class EngineSettings(Section):
    """Watching and scheduling."""

    workers: int = Field(default_factory=lambda: CORES, ge=1, description="Packages at once. By default, one a core.")
    settle: Duration = Field(default=5, description="How long a drop must stay unchanged before it is taken.")
    keep_drops: Duration = Field(
        default=86400,
        description="How long dropped files are kept after completion, if Muniment cannot see who writes them.",
    )
    scan_interval: Duration = Field(default=2, gt=0, description="How often the watched folders are listed.")
    step_timeout: Duration = Field(default=86400, gt=0, description="The time-out of a step that names none.")
    retry_delay: Duration = Field(default=2, gt=0, description="The first wait for a server that is down; it doubles.")
    max_retry_delay: Duration = Field(default=60, gt=0, description="The longest such wait.")
    lease: Duration = Field(default=120, gt=0, description="How long a silent worker keeps its package.")
    min_free: Size = Field(default=100 << 20, description="The room that a package must leave on a disk, or it waits.")
