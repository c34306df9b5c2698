from pipeline import File, Outcome, Package, StepOptions, microservice
from pipeline.base.names import NamePool
from pipeline.formats.layout import use_of
from pipeline.message import Message
from pipeline.model.file_facts import BY_HAND, DERIVATION_EVENT, USE_FIXED
from pipeline.processing.manual_copies import HOME, USES, CopyLink, match_copies


@microservice("take-manual-copies", dry_run=True)
def take_manual_copies(package: Package, options: StepOptions) -> Outcome:
    """Link the copies that people made by hand to their originals. They stay in the AIP, and no rule remakes them.

    They lie in `manualNormalization/access/`, `manualNormalization/preservation/`, `access/` or `service/`, under their
    original's path and stem or as `normalization.csv` says; or an approver has put them in the place of ours.
    """
    matches = match_copies(package.path, package.entries, package.settings.limits.metadata_size)
    names = NamePool(entry.name for path, entry in package.by_path.items() if path.startswith(f"{HOME}/"))
    for file in package.files:
        if file.origin not in ("deposit", "added"):
            continue
        package.withdraw_warnings(file)
        for doubt in matches.doubts.get(file, ()):
            package.warn(doubt, file)
        link, path = matches.links.get(file), file.path
        # DIP/ is not a part of the AIP, and what a person put there must be.
        if path.startswith("DIP/") or (path.startswith("thumbnails/") and not link):
            path = f"{HOME}/{'access/' if path.startswith('DIP/') else ''}{names.claim(file.name)}"
            note = f'Original name="{file.path}"; new name="{path}"'
            package.record("filename change", file, detail="Copies made by hand are kept in objects/.", note=note)
            package.move(file, path)
        if link:
            _link(package, file, link, path)
        elif file in matches.lists:
            package.update(file, use="metadata")
            package.note(file, USE_FIXED, True)
        elif file.use in USES:
            package.update(file, use=use_of(path), source_id=None)
            package.note(file, BY_HAND, None)
            package.note(file, DERIVATION_EVENT, None)
            package.note(file, USE_FIXED, None)
    if not (matches.links or matches.doubts):
        return Outcome.skipped(Message("manual-copies-none", "No copy was made by hand."))
    taken = sum(bool(link.original) for link in matches.links.values())
    return Outcome.success(Message("manual-copies-taken", "{taken:# file|# files} taken.", taken=taken))


def _link(package: Package, copy: File, link: CopyLink, path: str) -> None:
    """Make a file the copy that the link says, and record that if it is new. `path` is where it will lie."""
    earlier, original = copy[BY_HAND] or {}, link.original
    package.note(copy, USE_FIXED, True)
    if original is None:
        package.note(copy, BY_HAND, {"of": copy.source_id} | earlier | {"path": path})
        package.update(copy, use=link.use, source_id=None)
        return
    if not earlier or (copy.use, copy.source_id) != (link.use, original.id):
        detail = f'purpose="{link.use}"; method="by hand, outside Muniment"'
        event = package.record("normalization", original, detail=detail, note=path)
        package.note(copy, DERIVATION_EVENT, event)
        earlier = {"of": original.id, "sha256": original.sha256}
    package.note(copy, BY_HAND, earlier | {"path": path})
    package.update(copy, use=link.use, source_id=original.id)
    if earlier["sha256"] != original.sha256:
        package.warn(
            Message(
                "manual-copy-outdated",
                "was made before {original} was edited. Check that it is still a true copy.",
                original=original.path,
            ),
            copy,
        )
