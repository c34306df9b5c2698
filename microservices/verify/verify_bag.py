from dataclasses import replace

from pipeline import File, Outcome, Package, StepOptions, microservice
from pipeline.base.names import NamePool
from pipeline.base.text import counted
from pipeline.formats.bag import MANIFEST, TAG_FILES, Bag, is_bag, read_bag
from pipeline.formats.layout import placements
from pipeline.formats.limits import check_listing
from pipeline.formats.metadata.description import read_description
from pipeline.model.event import EventOutcome
from pipeline.model.file_facts import SUPPLIED_CHECKSUM
from pipeline.model.package_facts import BAG_INFO


@microservice("verify-bag", redo_after=(), dry_run=True)
def verify_bag(package: Package, options: StepOptions) -> Outcome:
    """If the deposit is a BagIt bag, verify it in full and lay its payload out as a package.

    fetch.txt is never followed. The manifests go to `metadata/`, and the other tag files to `logs/BagIt/`.
    """
    if not is_bag(package.by_path):
        return Outcome.skipped("It is not a bag.")
    for path, entry in package.by_path.items():
        if path in TAG_FILES or MANIFEST.fullmatch(path):
            check_listing(path, entry.size, len(package.entries), package.settings.limits)
    bag = read_bag(package.path, package.by_path)
    listed = list(bag.claims)
    algorithms = {algorithm for claims in bag.claims.values() for algorithm, _ in claims}
    mismatches = []
    for file, found in zip(listed, package.digests(listed, algorithms), strict=True):
        for algorithm, claimed in bag.claims[file]:
            if claimed != found[algorithm]:
                mismatches.append(
                    f"{file.path}: its {algorithm} is {found[algorithm]}, but the manifest says {claimed}."
                )
                package.note(file, SUPPLIED_CHECKSUM, [algorithm, claimed])
    if problems := mismatches + bag.problems:
        package.record("validation", outcome=EventOutcome.FAIL, detail="BagIt", note="\n".join(problems))
        also = _metadata_problems(package)
        more = f" The metadata has {counted(len(also), 'problem')} too." if also else ""
        message = f"The bag is not valid: {counted(len(problems), 'problem')}.{more}"
        return Outcome.failure("bag-invalid", message, problems + also)
    package.record("validation", outcome=EventOutcome.PASS, detail=f"BagIt {'.'.join(map(str, bag.version))}")
    for file, claims in bag.claims.items():
        used = ", ".join(sorted({algorithm for algorithm, _ in claims}))
        package.record(
            "fixity check", file, outcome=EventOutcome.PASS, detail=f'source="bag manifest"; algorithm="{used}"'
        )
    for file in bag.unlisted_system_files:
        package.warn(f"{file.path} is in no manifest of the bag. Browsing a folder leaves such files, so it passed.")
    _restructure(package, bag)
    return Outcome.success(f"The bag is valid: {counted(len(listed), 'file')} verified.")


def _metadata_problems(package: Package) -> list[str]:
    """Whoever mends the bag should learn of these now, since mending them means making the bag again."""
    payload = [replace(file, path=file.path[5:]) for file in package.files if file.path.startswith("data/")]
    found = read_description(package.path / "data", payload, package.settings.limits.metadata_size)
    return [f"data/{problem}" for problem in found.problems]


def _restructure(package: Package, bag: Bag) -> None:
    entries = package.by_path
    places = placements(entries.values(), "data")
    for path, place in places.items():
        package.move(entries[path], place)
    package.remove(entries["data"], "The bag's payload folder: its contents moved up.", event=False)

    def names_in(reserved: str) -> NamePool:
        source = next((path for path, place in places.items() if place == reserved), None)
        return NamePool(entry.name for entry in entries.values() if entry.path == f"{source}/{entry.name}")

    in_metadata, tag_folder = names_in("metadata"), f"logs/{names_in('logs').claim('BagIt')}"
    tags: list[File] = [entry for path, entry in entries.items() if "/" not in path and path != "data"]
    for tag in tags:
        is_manifest = MANIFEST.fullmatch(tag.name)
        package.move(tag, f"metadata/{in_metadata.claim(tag.name)}" if is_manifest else f"{tag_folder}/{tag.name}")
    package[BAG_INFO] = bag.info
