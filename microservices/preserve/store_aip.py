from collections.abc import Iterator
from itertools import chain

from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.base.text import human_size
from pipeline.base.times import timestamp
from pipeline.formats.inventory import INVENTORY_FILE, inventory_lines
from pipeline.formats.metadata.description import read_description
from pipeline.formats.mets.document import mets_name
from pipeline.formats.stored_zip import ZipMember, member_of
from pipeline.model.package_facts import BAG_INFO, HANDLE
from pipeline.model.products import METS, STORED_AIP
from pipeline.storage.aip.accounting import require_ready
from pipeline.storage.aip.handles import version_for
from pipeline.storage.aip.index_page import add_to_index
from pipeline.storage.aip.store import Store, quad_path
from pipeline.storage.aip.writing import bag_members


@microservice("store-aip", needs=[METS], makes=[STORED_AIP])
def store_aip(package: Package, options: StepOptions) -> Outcome:
    """Pack the BagIt AIP into the store, verifying each file's arrival checksum; then read it back and validate it."""
    mets = package.work / mets_name(package.id)
    if not mets.exists():
        return Outcome.failure("step-out-of-order", "There is no METS to store: compile-mets must run first.")
    require_ready(package.path, package.entries)
    package[HANDLE] = None
    described = read_description(package.path, package.entries, package.settings.limits.metadata_size).package
    fields = [*((field.name, field.value) for field in described), *(package[BAG_INFO] or ())]
    if version := version_for(package.site, package.id, fields):
        package[HANDLE] = version
    inventory = package.scratch / INVENTORY_FILE
    header = {"id": package.id, "name": package.name, "workflow": package.workflow, "stored": timestamp()}
    header_facts = {"facts": package.stored_facts(), "warnings": package.own_warnings}
    with inventory.open("w", encoding="ascii") as stream:
        stream.writelines(inventory_lines(header | header_facts, package.entries))
    payload = chain([member_of(mets.name, mets), member_of(INVENTORY_FILE, inventory)], _members(package))
    store = Store(package.site)
    tried_before = (store.root / quad_path(package.id)).exists()
    copy = store.put(package.id, package.path.name, bag_members(payload, package.id, package.scratch), package.progress)
    add_to_index(store, store.root / copy.location, may_be_listed=tried_before)
    package.add_copy(copy)
    known_as = f" It is version {version['version']} of the handle {version['handle']}." if version else ""
    return Outcome.success(f"{human_size(copy.size)} stored, read back and found valid.{known_as}")


def _members(package: Package) -> Iterator[ZipMember]:
    for entry in package.entries:
        if entry.in_aip and entry.kind == "file":
            yield ZipMember(entry.path, package.locate(entry), entry.size, entry.sha256, entry.mtime_ns / 1e9)
        elif entry.in_aip and entry.origin != "generated":
            yield ZipMember(f"{entry.path}/", mtime=entry.mtime_ns / 1e9)
