from pipeline import Outcome, Package, StepOptions, disk, microservice


@microservice("submit-to-vitam")
def submit_to_vitam(package: Package, options: StepOptions) -> Outcome:
    """Put the SIP in `outbox/seda/`."""
    if "sips" not in package.facts:
        return Outcome.failure("step-out-of-order", "There is no SIP to send: build-seda must run first.")
    outbox = package.site.outbox / "seda"
    disk.make_folders(outbox)
    for sip in package.facts["sips"]:
        if (package.work / sip).exists():
            disk.move_file(package.work / sip, outbox / sip)
    package.facts["seda"] = [f"outbox/seda/{sip}" for sip in package.facts["sips"]]
    return Outcome.skipped("No VITAM is configured, so the SIP stays in outbox/seda/.")
