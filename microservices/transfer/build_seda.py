from pipeline import Outcome, Package, StepOptions, disk, microservice
from pipeline.formats.seda.manifest import Manifest, entry_name
from pipeline.formats.seda.units import units_of
from pipeline.formats.stored_zip import Member, write_zip
from pipeline.formats.text import counted
from pipeline.storage.accounting import require_ready
from pipeline.storage.aip import member_of
from pipeline.storage.store import changed_files
from pipeline.storage.vitam.holdings import unsent
from pipeline.storage.vitam.sendings import JOURNAL_KEY


@microservice("build-seda", dry_run=True)
def build_seda(package: Package, options: StepOptions) -> Outcome:
    """Build the SEDA SIP, with the tree of `objects/` as archive units.

    A send cannot be undone, so the package is first proved against its inventory, and each file against its checksum.
    If VITAM has archived some of the package already, the SIP holds only the rest, attached to what is there.
    """
    seda = package.settings.seda
    if (unset := ", ".join(seda.placeholders())) and package.settings.vitam.url:
        return Outcome.failure(
            "seda-settings-missing", f"VITAM would refuse the SIP, since these are not set: {unset}."
        )
    require_ready(package.path, package.entries)
    entries = [entry for path, entry in package.by_path.items() if path.startswith("objects/")]
    units = unsent(units_of(package.id, package.name, entries), package.entries, package.facts)
    if not units:
        package.facts["sips"] = []
        return Outcome.success("VITAM holds all of the package already, so there is no SIP to build.")
    # A name that has been sent is never used again, so that a reply can answer one SIP only.
    sent = {sending["sip"] for sending in package.recall(JOURNAL_KEY) or [] if sending["stage"] != "uploading"}
    suffix = f"-{len(sent) + 1}" if sent else ""
    files = {entry_name(item.file): item.file for unit in units for item in unit.objects}
    manifest = package.scratch / "manifest.xml"
    with manifest.open("w", encoding="utf-8") as stream:
        stream.writelines(Manifest(package.id + suffix, package.name, units, seda).chunks())
    members = [Member(name, package.locate(f), f.size, f.sha256, f.mtime_ns / 1e9) for name, f in files.items()]
    sip = f"{package.path.name}{suffix}.zip"
    with disk.atomic_path(package.work / sip) as temporary:
        if wrong := write_zip(temporary, [member_of("manifest.xml", manifest), *members], package.progress):
            raise changed_files([files[member.name].path for member in wrong])
    package.facts["sips"] = [sip]
    caveat = f" No VITAM will take it as it is: it says UNSET for {unset}." if unset else ""
    return Outcome.success(f"SEDA {seda.version}, with {counted(len(files), 'object')}.{caveat}")
