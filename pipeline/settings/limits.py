from pydantic import Field

from pipeline.settings.section import Section, Size


class LimitSettings(Section):
    """How large a deposit may be. Past a limit it is refused, and stays whole."""

    files: int = Field(default=2_000_000, ge=1, description="Files and folders in a package, unpacked ones included.")
    depth: int = Field(default=250, ge=1, le=1000, description="Folders inside one another in a deposit.")
    unpacked_size: Size = Field(default=4 * 10**12, description="What a container may unpack to, with those inside it.")
    unpacked_ratio: int = Field(
        default=500, ge=1, description="How many times its own size a container may unpack to, once past 1 GB."
    )
    nesting: int = Field(default=10, ge=1, description="Containers inside one another that are unpacked.")
    metadata_size: Size = Field(
        default=64 * 10**6,
        description="A metadata or rights file. A checksum list or bag manifest may be 1 kB larger for each file.",
    )
