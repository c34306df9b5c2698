from pipeline import Outcome, Package, StepOptions, disk, microservice
from pipeline.formats.seda.manifest import Manifest, entry_name
from pipeline.formats.stored_zip import Member, write_zip
from pipeline.formats.text import counted
from pipeline.storage.accounting import require_ready
from pipeline.storage.aip import member_of
from pipeline.storage.store import changed_files


@microservice("build-seda", dry_run=True)
def build_seda(package: Package, options: StepOptions) -> Outcome:
    """Build the SEDA SIP, with the tree of `objects/` as archive units.

    A send cannot be undone, so the package is first proved against its inventory, and each file against its checksum.
    """
    require_ready(package.path, package.entries)
    entries = [entry for path, entry in package.by_path.items() if path.startswith("objects/")]
    files = {entry_name(entry): entry for entry in entries if entry.kind == "file"}
    manifest = package.scratch / "manifest.xml"
    with manifest.open("w", encoding="utf-8") as stream:
        stream.writelines(Manifest(package.id, package.name, entries, package.settings.seda).chunks())
    members = [Member(name, package.locate(f), f.size, f.sha256, f.mtime_ns / 1e9) for name, f in files.items()]
    sip = f"{package.path.name}.zip"
    with disk.atomic_path(package.work / sip) as temporary:
        if wrong := write_zip(temporary, [member_of("manifest.xml", manifest), *members], package.progress):
            raise changed_files([files[member.name].path for member in wrong])
    package.facts["sips"] = [sip]
    return Outcome.success(f"SEDA {package.settings.seda.version}, with {counted(len(files), 'object')}.")
