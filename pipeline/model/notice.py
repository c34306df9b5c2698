"""What a notifier is told, and its plain text."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from pipeline.base.ids import new_id
from pipeline.base.text import readable
from pipeline.base.times import timestamp

_MAX_LINES, _MAX_LINE = 20, 600


@dataclass(frozen=True)
class Notice:
    event: str
    subject: str
    status: str
    details: Sequence[str] = ()
    package: str | None = None
    name: str | None = None
    collection: str | None = None
    step: str | None = None
    site: str = ""
    id: str = field(default_factory=new_id)
    time: str = field(default_factory=timestamp)

    def text(self) -> str:
        heading = {
            "Time": self.time,
            "Step": self.step,
            "Collection": self.collection,
            "Deposit": None if self.collection else self.name,
            "Id": self.package,
            "Status": self.status,
        }
        rows = [f"{f'{label}:':<12}{value}" for label, value in heading.items() if value]
        rows += ["", *self.details] if self.details else []
        rows += ["", f"Site: {self.site}", f"Notice: {self.id}"]
        return "\n".join(map(readable, rows))


def shortened(lines: Sequence[str]) -> list[str]:
    """Few enough characters for any notifier, with the count of what is left out."""
    shown = [readable(line) for line in lines[:_MAX_LINES] if line]
    more = [f"... and {len(lines) - _MAX_LINES:,} more."] if len(lines) > _MAX_LINES else []
    return [line if len(line) <= _MAX_LINE else f"{line[:_MAX_LINE]}..." for line in shown] + more
