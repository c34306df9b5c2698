from collections import defaultdict

from pipeline import Change, File, Outcome, Package, StepOptions, microservice
from pipeline.base.names import NamePool, safe_name
from pipeline.message import Message
from pipeline.model.file_facts import GIVEN_NAME


@microservice("sanitize-names", redo_after=(Change.ADDED, Change.RENAMED), dry_run=True)
def sanitize_names(package: Package, options: StepOptions) -> Outcome:
    """Give every file and folder a name that any system takes. The name as deposited stays in PREMIS.

    Prohibited characters become dashes; accents and other scripts stay. Two names never merge, even where letter
    case does not count: the second gets a number.
    """
    children: dict[str, list[File]] = defaultdict(list)
    for path, entry in package.by_path.items():
        children[path.rpartition("/")[0]].append(entry)
    new_paths, renamed = {"": ""}, 0
    for folder in sorted(children, key=len):
        names = NamePool()
        wanted = [(entry, safe_name(entry.name)) for entry in children[folder]]
        # A name that is safe already, and above all one that has passed here before, is the last to change.
        for entry, safe in sorted(wanted, key=lambda pair: (pair[0].name != pair[1], pair[0].origin == "added")):
            name = names.claim(safe)
            path = new_paths[entry.path] = f"{new_paths[folder]}/{name}".lstrip("/")
            if name != entry.name:
                renamed += 1
                note = f'Original name="{entry.path}"; new name="{path}"'
                package.record("filename change", entry, detail="The name was made safe.", note=note)
                package.note(entry, GIVEN_NAME, entry.given_name)
                package.move(entry, path)
    return Outcome.success(Message("names-changed", "{count:# name|# names} changed.", count=renamed))
