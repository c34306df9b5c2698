"""Entering in the lookup the packages that it lacks: after a rebuild, a crash, or an ingest by hand."""

from typing import BinaryIO

from sqlalchemy import Engine

from pipeline.base.digests import digest_stream
from pipeline.base.text import counted
from pipeline.catalog import swh, swh_copies
from pipeline.errors import MunimentError
from pipeline.integrations.swh.examining import entries_of
from pipeline.integrations.swh.lookup_refill import WORKFLOWS, not_indexed, set_warning, unread_in_vitam
from pipeline.integrations.swh.objects import PACK_NAME, DamagedPack, Entries
from pipeline.integrations.swh.packfile import PACKS
from pipeline.integrations.swh.packs import Pack
from pipeline.integrations.swh.scratch import scratch_folder
from pipeline.message import Message
from pipeline.model.file import File
from pipeline.model.package_facts import SWH_PACK
from pipeline.site import Site

_NOT_FOUND_AGAIN = Message(
    "swh-pack-not-found-again",
    "Its objects are in the SWHID lookup. But its unit in VITAM does not have a pack's name, so a new site would not "
    "find it there. To send it as a pack: muniment swh add --send PATH",
)


def restore_lookup(site: Site, catalog: Engine) -> list[str]:
    """Enter every such package, and return notes of what was done. Raises if one cannot be read."""
    notes, problems, entered = [], [], 0
    for package_id in swh.unindexed(catalog, WORKFLOWS):
        try:
            with Pack(site, catalog, package_id) as pack:
                if pack.record[SWH_PACK] is None:
                    notes.append(enter_ingested(site, catalog, pack))
                else:
                    entered += swh.add_pack(catalog, package_id, pack.entries())
        except MunimentError as error:
            fault = f"The index of the pack {package_id} cannot be read. {error}"
            if swh_copies.is_entered(catalog, swh_copies.name_of(catalog, package_id)):
                notes.append(f"{fault} The lookup has its objects from another copy.")
            else:
                problems.append(fault)
    if problems:
        why = "It may hold a tombstone, so nothing is packed or given out until it can. Try: muniment audit --repair"
        raise MunimentError("\n".join([*problems, why]))
    return [f"The SWHID lookup has the objects of {counted(entered, 'pack')} again.", *notes] if entered else notes


def require_whole_lookup(site: Site, catalog: Engine) -> None:
    """As `restore_lookup`, but a pack that was found in VITAM and not read stops the caller too."""
    restore_lookup(site, catalog)
    if unread := unread_in_vitam(catalog):
        raise MunimentError(unread)


def enter_again(site: Site, catalog: Engine) -> list[str]:
    """Enter the objects that the site's own packs hold and the lookup lacks. Returns a line for each unread pack."""
    problems = []
    for package_id in swh_copies.own_packs(catalog):
        try:
            with Pack(site, catalog, package_id) as pack:
                is_by_hand = pack.record[SWH_PACK] is None
                entries = _entries_in(site, pack, pack.file) if is_by_hand else pack.entries()
            swh.add_objects(catalog, package_id, entries)
        except (MunimentError, DamagedPack) as error:
            problems.append(f"The pack {package_id} cannot be read, so its objects were not looked at. {error}")
    return problems


def enter_ingested(site: Site, catalog: Engine, pack: Pack) -> str:
    """A package that a person gave to the workflow is read whole. One that holds no good pack gets a warning."""
    package_id, candidates = pack.record.id, pack.candidates()
    if pack.record.state == "running":
        return f"The package {package_id} is still running, so its objects are not in the SWHID lookup yet."
    try:
        if len(candidates) != 1:
            raise DamagedPack(f"It needs one loose file that ends in .orc or .msgpack, and has {len(candidates)}.")
        entries = _entries_in(site, pack, candidates[0])
    except DamagedPack as error:
        set_warning(site, catalog, package_id, warning := not_indexed(str(error)))
        swh.add_pack(catalog, package_id, None)
        return f"{pack.record.name} ({package_id}): {warning}"
    folder, _, name = candidates[0].path.rpartition("/")
    is_findable = PACK_NAME.fullmatch(folder.rpartition("/")[2]) and name in PACKS.values()
    set_warning(site, catalog, package_id, None if is_findable or not site.settings.vitam.url else _NOT_FOUND_AGAIN)
    swh.add_pack(catalog, package_id, entries)
    return f"The SWHID lookup has the {counted(len(entries), 'object')} of {candidates[0].path} in {package_id}."


def _entries_in(site: Site, pack: Pack, file: File) -> Entries:
    with scratch_folder(site) as scratch:
        copy = scratch / "pack"

        def save(stream: BinaryIO) -> None:
            with copy.open("wb") as target:
                if digest_stream(stream, copy_to=target.write)["sha256"] != file.sha256:
                    raise DamagedPack(f"{file.path} is damaged.")

        pack.read(file.path, save)
        try:
            return entries_of(copy)
        except DamagedPack as error:
            raise DamagedPack(f"{file.path}: {error}") from None
