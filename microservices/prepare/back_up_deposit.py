from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.message import Message, sentences
from pipeline.model.package_facts import BACKED_UP
from pipeline.storage.aip.deposit_backup import backup_of, make_backup, unexplained_in_backup


@microservice("back-up-deposit", redo_after=())
def back_up_deposit(package: Package, options: StepOptions) -> Outcome:
    """Copy the deposit, as it arrived, to `var/backups/`.

    delete-working-copy deletes it, once the AIP is stored and verified. A failed or rejected package keeps it.
    """
    backup = backup_of(package.site, package.path)
    if not backup.is_dir():
        digests = make_backup(package.path, list(package.by_path.values()), backup, package.progress)
        for file, sha256 in digests.items():
            if file.sha256 is None:
                package.update(file, sha256=sha256)
        package[BACKED_UP] = True
    else:  # The package has started again, perhaps with a new inventory.
        package.digests(package.files)
        if unexplained := unexplained_in_backup(backup, package.path, package.entries, package.progress):
            advice = Message(
                "backup-copy-back", "Unless somebody meant that, copy them back from there at the next gate."
            )
            package.warn(sentences(unexplained, advice))
    files = package.files
    size = sum(file.size for file in files)
    return Outcome.success(
        Message(
            "backup-made", "{count:# file|# files}, {size:size}, copied to var/backups/.", count=len(files), size=size
        )
    )
