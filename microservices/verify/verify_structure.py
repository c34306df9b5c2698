from pydantic import Field

from pipeline import Change, Outcome, Package, StepOptions, microservice
from pipeline.base.names import folded
from pipeline.base.text import counted
from pipeline.formats.layout import FOLDERS, left_out, placements
from pipeline.model.file_facts import LINK_TARGET


class Options(StepOptions):
    strict: bool = Field(default=False, description="Refuse a deposit that is not laid out already.")


@microservice("verify-structure", options=Options, redo_after=(Change.ADDED, Change.RENAMED), dry_run=True)
def verify_structure(package: Package, options: Options) -> Outcome:
    """Make the package's folders, and move loose content into `objects/`.

    Links, pipes and devices are never followed or opened: each is removed, with a record and a warning.
    """
    entries = package.by_path
    places = placements(entries.values())
    after = {
        folded(places.get(top := path.partition("/")[0], top) + path[len(top) :]): e for path, e in entries.items()
    }
    missing = [folder for folder in FOLDERS if folded(folder) not in after]
    if options.strict and (places or missing):
        problems = [f"{folder}/: is missing." for folder in missing]
        problems += [f"{path}: belongs at {place}." for path, place in places.items()]
        return Outcome.failure("structure-invalid", "The deposit is not laid out as this workflow demands.", problems)
    in_the_way = [entry for folder in FOLDERS if (entry := after.get(folded(folder))) and entry.kind != "folder"]
    if in_the_way:
        problems = [f"{entry.path}: must be a folder. Rename it." for entry in in_the_way]
        return Outcome.failure("structure-invalid", "A file has the name of a reserved folder.", problems)
    for entry in entries.values():
        if entry.kind in ("link", "special"):
            reason, warning = left_out(entry.path, entry[LINK_TARGET])
            package.remove(entry, reason)
            package.warn(warning)
        elif entry.path in places:
            package.move(entry, places[entry.path])
    for folder in missing:
        package.add_folder(folder)
    return Outcome.success(f"{counted(len(places), 'item')} moved into place; {counted(len(missing), 'folder')} made.")
