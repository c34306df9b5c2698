from pipeline import Change, File, Outcome, Package, StepOptions, microservice
from pipeline.base.parallel import CORES, spread
from pipeline.base.text import counted
from pipeline.connectors.clamav import Clamd, Verdict
from pipeline.model.event import EventOutcome
from pipeline.model.file_facts import INFECTED_MEMBERS, MALWARE, SCANNED
from pipeline.model.products import VIRUS_SCAN
from pipeline.processing import malware


@microservice("scan-viruses", redo_after=(Change.ADDED, Change.EDITED), dry_run=True, makes=[VIRUS_SCAN])
def scan_viruses(package: Package, options: StepOptions) -> Outcome:
    """Scan every deposited file with clamd. One that clamd did not scan in full is never recorded as clean.

    An infected file, and each container that it came out of, is marked and made unreadable to staff. It fails this
    step until it is deleted, replaced, or found clean by a later scan.
    """
    settings = package.settings.antivirus
    malware.mark_from_journal(package)
    if settings.engine == "none":
        package.warn("The files were not scanned for viruses: antivirus.engine is none.")
        return _refuse_malware(package, {}) or Outcome.skipped("No antivirus is configured.")
    files = [file for file in package.files if file.origin != "generated" and not file[SCANNED]]
    if not files:
        return Outcome.skipped("Every file has been scanned already.")
    clamd = Clamd(settings)
    # More requests than cores, so that clamd has the next file at hand when it ends one.
    answers = spread(lambda file: clamd.scan(package.locate(file)), files, package.progress, min(4 * CORES, 8))
    verdicts = dict(zip(files, answers, strict=True))
    detail = f'program="ClamAV (clamd)"; version="{clamd.version}"'
    _record_infected(package, verdicts, detail)
    _record_clean(package, [file for file in files if verdicts[file].result == "clean"], detail)
    malware.note_in_journal(package)
    unscanned = []
    for file, verdict in verdicts.items():
        if verdict.result == "unscanned":
            package.warn(f"was not scanned for viruses: {verdict.detail}.", file)
            unscanned.append(f"{file.path}: was not scanned: {verdict.detail}.")
    if refusal := _refuse_malware(package, verdicts):
        return refusal
    if unscanned and settings.unscanned == "fail":
        return Outcome.failure("not-scanned", f"clamd could not scan {counted(len(unscanned), 'file')}.", unscanned)
    return Outcome.success(f"{counted(len(files) - len(unscanned), 'file')} clean; {len(unscanned)} not scanned.")


def _record_infected(package: Package, verdicts: dict[File, Verdict], detail: str) -> None:
    infected = {file: verdict.detail for file, verdict in verdicts.items() if verdict.result == "infected"}
    if not infected:
        return
    # The containers of a file that was marked before were marked with it, and may have been replaced since.
    newly_found = [file for file in infected if not file[MALWARE]]
    for file, signature in infected.items():
        package.record("virus check", file, outcome=EventOutcome.FAIL, detail=detail, note=signature)
        malware.mark(package, file, signature)
    containers = malware.Containers(package)
    for file in newly_found:
        for container in containers.of(file):
            if container not in infected:
                note = f"{infected[file]}, in {file.path}, which came out of it"
                package.record("virus check", container, outcome=EventOutcome.FAIL, detail=detail, note=note)
                malware.mark(package, container, infected[file])
                package.note(container, INFECTED_MEMBERS, [*(container[INFECTED_MEMBERS] or []), str(file.sha256)])


def _record_clean(package: Package, clean: list[File], detail: str) -> None:
    """Pass the files that clamd found clean. Its OK for a container that it cannot see into proves nothing."""
    clean_digests = {file.sha256 for file in clean} | {file.sha256 for file in package.files if file[SCANNED]}
    for file in clean:
        if file[MALWARE]:
            if not clean_digests.issuperset(file[INFECTED_MEMBERS] or []):
                continue
            malware.clear_mark(package, file)
        package.record("virus check", file, outcome=EventOutcome.PASS, detail=detail)
        package.note(file, SCANNED, True)
        package.withdraw_warnings(file)


def _refuse_malware(package: Package, verdicts: dict[File, Verdict]) -> Outcome | None:
    """The failure for a package that has marked files, whether this scan or an earlier one marked them."""
    marked = malware.marked_files(package)
    if not marked:
        return None
    problems = []
    for file in marked:
        holds = f"{file.path}: holds {file[MALWARE]}"
        if file in verdicts and verdicts[file].result == "infected":
            problems.append(f"{holds}.")
        elif file[INFECTED_MEMBERS]:
            problems.append(f"{holds}, which was found in a file that came out of it.")
        else:
            problems.append(f"{holds}, as an earlier scan found. No scan has found it clean since.")
    problems += malware.keep_from_staff(package)
    malware.let_staff_delete(package)
    return Outcome.failure("virus-found", f"Malware was found in {counted(len(marked), 'file')}.", problems)
