import re
from typing import Annotated

from pydantic import AfterValidator, Field

from pipeline.settings.section import Section


def _mode(text: str) -> str:
    if not re.fullmatch(r"(0o?)?6[046][046]", text):
        raise ValueError("write the mode of a file in octal, such as 660 or 664; its owner must read and write it")
    return text


class PermissionSettings(Section):
    """Who may change a package that waits for a person, and a DIP."""

    group: str | None = Field(
        default=None, description="The staff's group, by name or number. The daemon's user must belong to it."
    )
    mode: Annotated[str, AfterValidator(_mode)] = Field(
        default="660", description="The mode of files, in octal. Whoever may read a folder may also enter it."
    )
