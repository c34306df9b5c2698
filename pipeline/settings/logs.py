from typing import Literal

from pydantic import Field

from pipeline.settings.section import Section, Size


class LogSettings(Section):
    """The logs in var/logs/."""

    format: Literal["text", "json"] = Field(default="text", description="How a line is written.")
    max_size: Size = Field(default=20 << 20, gt=0, description="The size at which a log is rotated.")
    keep: int = Field(default=5, ge=1, description="How many rotated files of each log are kept.")
