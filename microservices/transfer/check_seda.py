from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.errors import UsageError
from pipeline.integrations.vitam.attachment import advice_on_refusal
from pipeline.model.package_facts import PREFLIGHT, READY_MADE_SIP, SIPS
from pipeline.model.products import SEDA_SIP


@microservice("check-seda", dry_run=True, needs=[SEDA_SIP])
def check_seda(package: Package, options: StepOptions) -> Outcome:
    """Foretell VITAM's verdict on each SIP, and fail the package before anything is sent if that is KO.

    It makes the checks of `muniment seda check`, with the settings under `preflight`. A SIP that build-seda has just
    verified is not hashed again.
    """
    from pipeline.connectors.siegfried import identify
    from pipeline.formats.seda.check.codes import FORMAT, explain
    from pipeline.formats.seda.check.preflight import Preflight

    if SIPS not in package:
        return Outcome.failure("step-out-of-order", "There is no SIP to check: build-seda must run first.")
    if not (sips := package[SIPS]):
        return Outcome.skipped("There is no SIP to send.")
    own = READY_MADE_SIP not in package
    try:
        preflight = Preflight.of(package.settings.preflight, identify, package.scratch)
        reports = [preflight.check_sip(package.work / sip, own=own) for sip in sips]
    except UsageError as error:
        return Outcome.unavailable(f"{error} Mend that, or the settings under preflight.")
    verdict = max((report.verdict for report in reports), key=("OK", "WARNING", "KO").index)
    gaps = list(dict.fromkeys(gap for report in reports for gap in report.not_checked))
    worst = [report for report in reports if report.verdict == verdict]
    codes = list(dict.fromkeys(code for report in worst for code in report.codes))
    result = {"verdict": verdict, "codes": codes, "not_checked": gaps}
    package[PREFLIGHT] = result
    findings = sorted((finding for report in reports for finding in report.findings), key=lambda found: found.rank)
    if verdict == "KO":
        problems = [f"{f.place}: {f.detail} {explain(f.code).remedy} ({f.code})" for f in findings if f.result == "KO"]
        package[PREFLIGHT] = result | {"reasons": problems[:20]}
        message = f"VITAM would refuse the SIP, so it was not sent.{advice_on_refusal(package, problems)}"
        return Outcome.failure("seda-refused", message, problems, redo="build-seda" if own else "take-seda-sip")
    for finding in findings:
        if not (own and finding.check == FORMAT):  # identify-formats has warned of each such file.
            package.warn(f"{finding.place}: {finding.detail} ({finding.code})")
    unmade = " ".join(f"Not checked: {gap[0].lower()}{gap[1:]}" for gap in gaps)
    return Outcome.success(f"The verdict foretold is {verdict}. {unmade}")
