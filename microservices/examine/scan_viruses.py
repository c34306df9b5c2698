from pipeline import Change, Outcome, Package, StepOptions, microservice
from pipeline.connectors.clamav import Clamd
from pipeline.formats.text import counted
from pipeline.parallel import CORES, spread


@microservice("scan-viruses", redo_after=(Change.ADDED, Change.EDITED), dry_run=True)
def scan_viruses(package: Package, options: StepOptions) -> Outcome:
    """Scan every deposited file with clamd. One that clamd did not scan in full is never recorded as clean."""
    settings = package.settings.antivirus
    if settings.engine == "none":
        package.warn("The files were not scanned for viruses: antivirus.engine is none.")
        return Outcome.skipped("No antivirus is configured.")
    files = [file for file in package.files if file.origin != "generated" and not file.facts.get("scanned")]
    if not files:
        return Outcome.skipped("Every file has been scanned already.")
    clamd = Clamd(settings)
    detail = f'program="ClamAV (clamd)"; version="{clamd.version}"'
    infected, unscanned = [], []
    # More requests than cores, so that clamd has the next file at hand when it ends one.
    verdicts = spread(lambda file: clamd.scan(package.locate(file)), files, package.progress, min(4 * CORES, 8))
    for file, verdict in zip(files, verdicts, strict=True):
        if verdict.result == "clean":
            package.record("virus check", file, outcome="Pass", detail=detail)
            package.note(file, "scanned", True)
            package.withdraw_warnings(file)
        elif verdict.result == "infected":
            package.record("virus check", file, outcome="Fail", detail=detail, note=verdict.detail)
            infected.append(f"{file.path}: holds {verdict.detail}.")
        else:
            package.warn(f"was not scanned for viruses: {verdict.detail}.", file)
            unscanned.append(f"{file.path}: was not scanned: {verdict.detail}.")
    if infected:
        return Outcome.failure("virus-found", f"Malware was found in {counted(len(infected), 'file')}.", infected)
    if unscanned and settings.unscanned == "fail":
        return Outcome.failure("not-scanned", f"clamd could not scan {counted(len(unscanned), 'file')}.", unscanned)
    return Outcome.success(f"{counted(len(files) - len(unscanned), 'file')} clean; {len(unscanned)} not scanned.")
