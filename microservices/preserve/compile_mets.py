from pipeline import Outcome, Package, StepOptions, __version__, disk, microservice
from pipeline.formats.mets import Mets, mets_name
from pipeline.formats.premis import Agent
from pipeline.storage.accounting import require_ready


@microservice("compile-mets", dry_run=True)
def compile_mets(package: Package, options: StepOptions) -> Outcome:
    """Write the METS: every file with its PREMIS object, and every event that happened, in Archivematica's profile."""
    require_ready(package.path, package.entries)
    agents = [Agent("preservation system", f"Muniment-{__version__}", "Muniment", "software")]
    repository = package.settings.repository
    if name := repository.name or repository.code:
        agents.append(Agent("repository code", repository.code or name, name, "organization"))
    mets = Mets(package.id, package.name, package.entries, package.events(), agents, package.facts.get("bag_info", ()))
    with disk.atomic_write(package.work / mets_name(package.id)) as stream:
        stream.writelines(chunk.encode() for chunk in mets.chunks())
    return Outcome.success()
