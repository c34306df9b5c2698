from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.base.text import counted
from pipeline.model.package_facts import BACKED_UP
from pipeline.model.products import STORED_AIP
from pipeline.storage.aip.accounting import require_unchanged, unaccounted
from pipeline.storage.aip.deposit_backup import backup_of, delete_backup, unexplained_in_backup
from pipeline.storage.aip.reading import DamagedAip, open_aip
from pipeline.storage.aip.store import STORE, Store
from pipeline.storage.copies.bad_copies import report_from_step


@microservice("delete-working-copy", final=True, needs=[STORED_AIP])
def delete_working_copy(package: Package, options: StepOptions) -> Outcome:
    """Prove that every file of the deposit is in the stored AIP or in a recorded removal.

    Only then do the working copy and the deposit's backup go.
    """
    stored = next((copy for copy in package.copies() if copy.target == STORE), None)
    if stored is None:
        return Outcome.failure(
            "step-out-of-order", "No AIP is stored, so nothing is deleted: store-aip must run first."
        )
    require_unchanged(package.path, package.entries)
    store = Store(package.site)
    store.require()
    try:
        with open_aip(store.root / stored.location) as aip:
            present = aip.names()
            problems = list(unaccounted(package.entries, {n: d for n, d in aip.manifest().items() if n in present}))
    except (DamagedAip, FileNotFoundError) as error:
        problems = [f"{stored.location}: the stored AIP is missing or damaged: {error}"]
    # It was read back when it was stored. If the package has waited since, it may have come to harm.
    if not problems and stored.is_stale() and (verdict := store.verify(stored)).state != "verified":
        problems = [f"{stored.location}: the stored AIP is {verdict.state}: {verdict.detail}"]
    if problems:
        report_from_step(package.site, stored, package.step)
        return Outcome.failure(
            "file-unaccounted", "The stored AIP does not account for the deposit.", problems, redo="store-aip"
        )
    _let_backup_go(package)
    deposited = [entry for entry in package.entries if entry.kind != "folder" and entry.origin != "generated"]
    removed = sum(bool(entry.removed) for entry in deposited)
    return Outcome.success(f"{counted(len(deposited) - removed, 'file')} in the AIP; {removed} removed with a record.")


def _let_backup_go(package: Package) -> None:
    backup = backup_of(package.site, package.path)
    if not package[BACKED_UP]:
        if unexplained := unexplained_in_backup(backup, package.path, package.entries, package.progress):
            package.warn(f"{unexplained} So it is kept. Deposit what is lacking, then delete it.")
            return
    delete_backup(backup)
