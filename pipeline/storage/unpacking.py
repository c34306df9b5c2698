"""Bringing a container's entries into a package, for the steps that unpack a deposit and that extract packages."""

import codecs
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import AfterValidator, Field

from pipeline.formats.containers.arranging import Arrangement, Placed, arrange
from pipeline.formats.containers.harvest import Budget, Harvest
from pipeline.formats.containers.kinds import ContainerKind
from pipeline.formats.inventory import File
from pipeline.formats.layout import left_out
from pipeline.formats.limits import check_path
from pipeline.formats.names import is_system_file

if TYPE_CHECKING:
    from pipeline.engine.package import Package


def _known_encoding(name: str | None) -> str | None:
    try:
        return name and b"a".decode(name, "ignore") and codecs.lookup(name).name
    except LookupError:
        raise ValueError(f"'{name}' is not an encoding. Write it like cp437, cp866 or shift_jis") from None


NameEncoding = Annotated[
    str | None,
    AfterValidator(_known_encoding),
    Field(description="The encoding of names in zips that state none, such as cp866. By default, a Western one."),
]


@dataclass
class Unpacked:
    """A container's entries, in the package's scratch folder."""

    package: "Package"
    arrangement: Arrangement
    tool: str
    """For the detail of an event."""
    warnings: list[str]
    """Each follows the container's name."""

    def bring_in(self, folder: str = "", **values: Any) -> Iterator[tuple[File, Path]]:
        """Add every entry under `folder`, with these fields. Yields each file with the place of its bytes."""
        package, prefix = self.package, f"{folder}/" if folder else ""
        for placed in self.arrangement.litter:
            self._leave_out(placed, prefix, "It is a file that macOS or Windows adds when packing.", values)
        for placed in self.arrangement.placed:
            member, path = placed.member, prefix + placed.path
            check_path(path, member.kind == "folder", package.settings.limits)
            fields: dict[str, Any] = values | {"original_path": prefix + placed.written}
            fields["facts"] = dict(values.get("facts", {}))
            if (name := placed.written.rpartition("/")[2]) != placed.path.rpartition("/")[2]:
                fields["facts"]["given_name"] = name
            if member.kind == "folder":
                package.add_folder(path, mtime_ns=_nanoseconds(member.mtime), **fields)
            elif member.data is None:
                reason, warning = left_out(path, member.target if member.kind == "link" else None)
                self._leave_out(placed, prefix, reason, values)
                package.warn(warning)
            elif folder and is_system_file(name):
                self._leave_out(placed, prefix, "It is a file that an operating system leaves behind.", values)
            else:
                yield package.add(member.data, path, sha256=member.sha256, **fields), member.data

    def _leave_out(self, placed: Placed, prefix: str, reason: str, values: dict[str, Any]) -> None:
        member = placed.member
        fields = {"kind": member.kind, "size": member.size, "sha256": member.sha256}
        facts = {"target": member.target} if member.kind == "link" else {}
        self.package.add_removed(
            prefix + placed.path, reason, mtime_ns=_nanoseconds(member.mtime), **values | fields | {"facts": facts}
        )


def _nanoseconds(seconds: float | None) -> int:
    """Within what the catalog holds, whatever the container claims."""
    return int(seconds * 1e9) if seconds and abs(seconds) < 9e9 else 0


def unpack(
    package: "Package", source: Path, kind: ContainerKind, budget: Budget, encoding: str | None, *, unwrap: bool = False
) -> Unpacked:
    """Raises `Unreadable` if the container is at fault, and `Failure` past a limit."""
    from pipeline.formats.containers.reading import read_container

    harvest = Harvest(package.scratch, budget, encoding)
    try:
        library = read_container(source, kind, harvest)
        arrangement = arrange(harvest.members, budget.limits, unwrap=unwrap)
        budget.entries += len(arrangement.placed) + len(arrangement.litter) - len(harvest.members)
        budget.check()
    except BaseException:
        harvest.discard()  # A refused bomb must not lie in failed/, half unpacked.
        raise
    tool = f'program="python"; module="{library}"'
    return Unpacked(package, arrangement, tool, harvest.warnings + arrangement.warnings)
