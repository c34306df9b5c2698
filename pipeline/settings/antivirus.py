from typing import Literal

from pydantic import Field

from pipeline.settings.section import Duration, Section, Size


class AntivirusSettings(Section):
    """Virus scanning with ClamAV's daemon."""

    engine: Literal["clamd", "none"] = Field(default="none", description="With none, packages say 'not scanned'.")
    address: str = Field(default="/var/run/clamav/clamd.ctl", description="clamd's socket path, or host:port.")
    unscanned: Literal["warn", "fail"] = Field(
        default="warn", description="What a file that clamd could not scan in full does to its package."
    )
    max_file_size: Size = Field(
        default=25 << 20,
        description="clamd's MaxFileSize, where its own configuration cannot be read.",
    )
    timeout: Duration = Field(default=600, gt=0, description="How long clamd may take over one file.")
