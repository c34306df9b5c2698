import signal
import sys
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipeline.base.text import counted
from pipeline.cli.output import EXIT_STATUS, complain, say, say_some
from pipeline.cli.session import open_site_and_catalog
from pipeline.errors import UsageError

if TYPE_CHECKING:
    from sqlalchemy import Engine

    from pipeline.site import Site

app = typer.Typer(name="swh", help="Archive Software Heritage's objects, and get them back.", no_args_is_help=True)
Swhid = Annotated[
    str, typer.Argument(metavar="SWHID", help="Such as swh:1:cnt:<40 hex digits>, or a name from `swh list`.")
]
PACK_WORKFLOWS = ("packfiles", "returned-packs")
"""Named here too, so that an ingest of anything else imports nothing of the packs."""


def _open(context: typer.Context) -> tuple["Site", "Engine"]:
    from pipeline.integrations.swh.lookup_refill import require_extra

    require_extra()
    return open_site_and_catalog(context)


@app.command()
def pack(
    context: typer.Context,
    journal: Annotated[bool, typer.Option("--journal", help="Read the Kafka journal, to its present end.")] = False,
    follow: Annotated[bool, typer.Option("--follow", help="With --journal: go on until stopped.")] = False,
    git: Annotated[Path | None, typer.Option(metavar="REPO", help="Read a local git repository.")] = None,
) -> None:
    """Pack the objects that are not archived yet, and take each pack through the workflow 'packfiles'."""
    if journal == (git is not None) or (follow and not journal):
        raise UsageError("Give either --journal, with or without --follow, or --git REPO.")
    site, catalog = _open(context)
    from pipeline.integrations.swh.journal import consume
    from pipeline.integrations.swh.lookup_refill import faulty_in_vitam
    from pipeline.integrations.swh.packer import Packer
    from pipeline.integrations.swh.repository import pack_repository

    with Packer(site, catalog) as packer:
        packer.prepare()
        if doubt := faulty_in_vitam(catalog):
            complain(doubt)
        if git is not None:
            say(f"Snapshot: {pack_repository(git, packer, site.settings.swh.max_object_size)}")
        else:
            if follow:
                # The open pack is dropped. Its offsets were not committed, so the next run reads it again.
                signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
                complain("Following the journal. 'muniment serve' must run too, to archive the packs.")
            consume(site.settings.swh, packer, follow, complain)
    packs = counted(len(packer.packages), "pack")
    say(f"Packed {counted(packer.packed, 'object')} in {packs}; {packer.known:,} were archived already.")
    if packer.set_aside:
        say(f"Set aside {counted(packer.set_aside, 'object')}, each with its reason, in {packer.set_aside_file}")
    raise typer.Exit(_see_through(site, catalog, packer.packages))


def _see_through(site: "Site", catalog: "Engine", package_ids: list[str]) -> int:
    from pipeline.cli import foreground

    with foreground.catching_signals():
        described = foreground.see_all_through(site, catalog, package_ids)
    return min({EXIT_STATUS[package["state"]] for package in described} - {0}, default=0)


def index_ingested(site: "Site", catalog: "Engine", package_id: str) -> None:
    """Enter in the lookup a pack that `ingest` has taken, or say why not."""
    from pipeline.integrations.swh import lookup_refill

    complain(lookup_refill.index_ingested(site, catalog, package_id))


@app.command()
def add(
    context: typer.Context,
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[PATH]...", help="A pack's file, a SIP, a DIP, an AIP, or a folder of them."),
    ] = None,
    from_vitam: Annotated[bool, typer.Option("--from-vitam", help="Fetch each pack that only VITAM holds.")] = False,
    send: Annotated[bool, typer.Option("--send", help="Send it to VITAM too, as a new pack is.")] = False,
) -> None:
    """Take back packs that were made earlier: verify them, enter their objects, and store and replicate them."""
    if bool(paths) == from_vitam or (send and from_vitam):
        raise UsageError("Give either paths, with or without --send, or --from-vitam.")
    if absent := [path for path in paths or () if not (path.is_dir() or path.is_file())]:
        raise UsageError(f"There is no folder or file at {absent[0]}. Check the path.")
    site, catalog = _open(context)
    from pipeline.integrations.swh.adding import Adder

    statuses: set[int] = set()
    with Adder(site, catalog, send, say, lambda new: statuses.add(_see_through(site, catalog, [new]))) as adder:
        adder.prepare()
        for path in paths or ():
            adder.add_path(path)
        if from_vitam:
            adder.add_from_vitam()
    statuses |= {1 if adder.refused else 0, 3 if adder.unreachable else 0}
    raise typer.Exit(min(statuses - {0}, default=0))


@app.command()
def recover(
    context: typer.Context,
    give_up: Annotated[
        str | None, typer.Option(metavar="NAME", help="Go on without this pack, which VITAM cannot give back.")
    ] = None,
) -> None:
    """Find the packs in VITAM that this site lacks, and enter their objects. The daemon may run meanwhile."""
    site, catalog = _open(context)
    from pipeline.integrations.swh import indexing, lookup_refill, recovery
    from pipeline.storage.cataloguing.all_aips import RebuildReport

    if give_up and not recovery.give_up(catalog, give_up):
        say(f"{give_up} is given up: its objects are lacking, and any tombstone in it is not honoured.")
        return
    report = RebuildReport()
    if give_up:
        say(f"{give_up} is given up. Its objects are sought in the other packs, and the rest can be packed again.")
        report.problems += indexing.enter_again(site, catalog)
    found = lookup_refill.search_vitam(site, catalog, report)
    for prefix, lines in (("", report.notes), ("Try again later. ", report.unreachable), ("FAULT: ", report.problems)):
        for line in lines:
            say(prefix + line)
    raise typer.Exit(report.exit_status or (0 if found else 1))


@app.command("list")
def list_names(
    context: typer.Context,
    type: Annotated[str, typer.Argument(metavar="TYPE", help="As the journal calls it, such as snapshot or extid.")],
) -> None:
    """Print the name of each archived object of one type, as `get` and `restore` take it."""
    site, catalog = _open(context)
    from pipeline.integrations.swh.archive import Archive
    from pipeline.integrations.swh.messages import KINDS, RECORDS

    if type not in (types := (*KINDS, *RECORDS)):
        raise UsageError(f"'{type}' is not a type of object. Give one of: {', '.join(types)}")
    with closing(Archive(site, catalog)) as archive:
        sys.stdout.writelines(f"{name}\n" for name in archive.names(KINDS.get(type, type)))
        if advice := archive.where_else():
            complain(advice.strip())
    sys.stdout.flush()


@app.command()
def get(context: typer.Context, swhid: Swhid) -> None:
    """Write one object to standard output, verified: a content's bytes, or the body of any other object."""
    site, catalog = _open(context)
    from pipeline.integrations.swh.archive import Archive
    from pipeline.integrations.swh.objects import VERIFIED, parse_swhid

    with closing(Archive(site, catalog)) as archive:
        row = archive.get(parse_swhid(swhid))
    if row.status != VERIFIED and row.name.startswith("swh:"):
        complain(f"{row.name} is unverified: it came anonymised, so this body does not give its id.")
    sys.stdout.buffer.write(row.body)
    sys.stdout.buffer.flush()


@app.command()
def restore(
    context: typer.Context,
    swhid: Swhid,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder.")],
) -> None:
    """Rebuild a git repository from a snapshot, a release, a revision or a directory."""
    site, catalog = _open(context)
    from pipeline.integrations.swh import restoring
    from pipeline.integrations.swh.archive import Archive
    from pipeline.integrations.swh.objects import parse_swhid

    with closing(Archive(site, catalog, read_ahead=True)) as archive:
        result = restoring.restore(archive, parse_swhid(swhid), folder)
    say(f"{counted(result.objects, 'object')} restored and verified in {folder}")
    if result.replaced:
        say("Git cannot read the header that these were archived with, so each has a readable copy in refs/replace/:")
        say_some(result.replaced, "  - ")
    if result.problems:
        say("The repository is incomplete:")
        say_some(result.problems, "  - ")
        raise typer.Exit(1)
