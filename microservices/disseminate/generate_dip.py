from datetime import date

from pipeline import File, Outcome, Package, StepOptions, microservice
from pipeline.base import disk
from pipeline.base.digests import copy_file
from pipeline.base.text import counted
from pipeline.formats.metadata.stored_description import description_of
from pipeline.formats.mets.document import Mets, mets_name
from pipeline.formats.mets.premis import Agents
from pipeline.model.package_facts import ATOM_SENDING, BAG_INFO, DIP, PROCESSING_CHOICES
from pipeline.model.products import BUILT_DIP
from pipeline.processing.dip_contents import as_shown, dip_contents, dip_name
from pipeline.processing.dip_folders import building, discard
from pipeline.processing.permissions import Permissions
from pipeline.site import DIP_OUTBOX, UPLOADED_DIPS
from pipeline.storage.aip.accounting import require_ready
from pipeline.storage.aip.store import changed_files


@microservice("generate-dip", makes=[BUILT_DIP])
def generate_dip(package: Package, options: StepOptions) -> Outcome:
    """Make the DIP in `outbox/dip/`: a METS, thumbnails, and each original's access copy or else the original itself.

    A file is left out, with a warning, if its access copy was deleted at a gate or its rights disallow showing it.
    """
    target = package.site.root / DIP_OUTBOX / dip_name(package.name, package.id)
    if package.recall(ATOM_SENDING) or (package.site.root / UPLOADED_DIPS / target.name).is_dir():
        package.warn("The package changed after its DIP went to AtoM. No second DIP was made: mend AtoM by hand.")
        return Outcome.skipped("Its DIP has gone to AtoM already.")
    discard(target)
    package[DIP] = None
    by_hand = any(file.use == "access" and file.origin != "generated" for file in package.files)
    if {"no-access-copies", "no-normalization"} & set(package[PROCESSING_CHOICES] or ()) and not by_hand:
        return Outcome.skipped("The deposit's processingMCP.xml asks for no access copies.")
    require_ready(package.path, package.entries)
    settings = package.settings
    description = description_of(package)
    contents = dip_contents(package.entries, description, date.today())
    for file, why in contents.withheld.items():
        package.warn(f"{file.path} is not in the DIP: {why}.")
    if not contents.files:
        return Outcome.skipped("There is no file to show.")
    entries, told = as_shown(package.name, package.entries, description)
    agents = Agents(settings.repository.name, settings.repository.code)
    mets = Mets(package.id, package.name, entries, package.events(), agents, told, (package[BAG_INFO] or ()))
    disk.make_folders(target.parent)
    with building(target, Permissions.of(settings.permissions)) as dip:
        for folder in ("objects", "thumbnails"):
            (dip / folder).mkdir()

        def is_damaged(item: tuple[str, File]) -> bool:
            return copy_file(package.locate(item[1]), dip / item[0]) != item[1].sha256

        damaged = package.spread(is_damaged, list(contents.files.items()))
        if any(damaged):
            raise changed_files([file.path for file, bad in zip(contents.files.values(), damaged, strict=True) if bad])
        with (dip / mets_name(package.id)).open("w", encoding="utf-8") as stream:
            stream.writelines(mets.chunks())
    package[DIP] = f"{DIP_OUTBOX}/{target.name}"
    return Outcome.success(f"It shows {counted(sum(path.startswith('objects/') for path in contents.files), 'file')}.")
