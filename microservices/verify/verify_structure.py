from pydantic import Field

from pipeline import Change, Outcome, Package, StepOptions, microservice
from pipeline.base.names import folded
from pipeline.formats.layout import FOLDERS, left_out, placements
from pipeline.message import Message
from pipeline.model.file_facts import LINK_TARGET
from pipeline.model.products import LAYOUT


class Options(StepOptions):
    strict: bool = Field(default=False, description="Refuse a deposit that is not laid out already.")


@microservice(
    "verify-structure", options=Options, redo_after=(Change.ADDED, Change.RENAMED), dry_run=True, makes=[LAYOUT]
)
def verify_structure(package: Package, options: Options) -> Outcome:
    """Make the package's folders, and move loose content into `objects/`.

    Links, pipes and devices are never followed or opened: each is removed, with a record and a warning.
    """
    entries = package.by_path
    places = placements(entries.values())
    after = {folded(_once_moved(path, places)): entry for path, entry in entries.items()}
    missing = [folder for folder in FOLDERS if folded(folder) not in after]
    if options.strict and (places or missing):
        problems = [Message("structure-folder-missing", "{folder}/: is missing.", folder=folder) for folder in missing]
        problems += [
            Message("structure-misplaced", "{path}: belongs at {place}.", path=path, place=place)
            for path, place in places.items()
        ]
        message = Message("structure-not-laid-out", "The deposit is not laid out as this workflow demands.")
        return Outcome.failure("structure-invalid", message, problems)
    in_the_way = [entry for folder in FOLDERS if (entry := after.get(folded(folder))) and entry.kind != "folder"]
    if in_the_way:
        problems = [
            Message("structure-not-a-folder", "{path}: must be a folder. Rename it.", path=entry.path)
            for entry in in_the_way
        ]
        message = Message("structure-reserved-name", "A file has the name of a reserved folder.")
        return Outcome.failure("structure-invalid", message, problems)
    for entry in entries.values():
        if entry.kind in ("link", "special"):
            reason, warning = left_out(entry.path, entry[LINK_TARGET])
            package.remove(entry, reason)
            package.warn(warning)
        elif entry.path in places:
            package.move(entry, places[entry.path])
    for folder in missing:
        package.add_folder(folder)
    return Outcome.success(
        Message(
            "structure-made",
            "{items:# item|# items} moved into place; {folders:# folder|# folders} made.",
            items=len(places),
            folders=len(missing),
        )
    )


def _once_moved(path: str, places: dict[str, str]) -> str:
    """The path that an entry will have when the top-level entries are in their places."""
    top, slash, rest = path.partition("/")
    return places.get(top, top) + slash + rest
