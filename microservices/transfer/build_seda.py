from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.message import Message, sentences
from pipeline.model.package_facts import SIPS, VITAM_SENDINGS
from pipeline.model.products import IDENTITIES, LAYOUT, SEDA_SIP
from pipeline.settings.seda import SedaSettings
from pipeline.storage.aip.accounting import require_ready


class Options(SedaSettings, StepOptions):
    """Each option that is given takes the place of the site's setting of that name in `seda`."""


@microservice("build-seda", options=Options, dry_run=True, needs=[LAYOUT, IDENTITIES], makes=[SEDA_SIP])
def build_seda(package: Package, options: Options) -> Outcome:
    """Build the SEDA SIP of `objects/`, or several that make one tree in VITAM if it is over the limits.

    Units are described from Dublin Core and from Resip's inputs. An original and its copies share one object group.
    A send cannot be undone, so the package is first proved against its inventory, and each file against its checksum.
    If VITAM has archived some of the package already, only the rest is built, attached to what is there.
    """
    from pipeline.formats.seda.manifest import Manifest
    from pipeline.formats.seda.splitting import split
    from pipeline.integrations.irods_inbox.agencies import agency_settings
    from pipeline.integrations.vitam.holdings import unsent
    from pipeline.integrations.vitam.packing import plan_package, remarks_on_parts, write_sips

    require_ready(package.path, package.entries)
    plan, warnings = plan_package(package, options, *agency_settings(package.settings.inbox, package))
    seda = plan.header.settings
    unset = list(seda.placeholders())
    if unset and package.settings.vitam.url:
        said = Message(
            "seda-settings-unset", "VITAM would refuse the SIP, since these are not set: {keys}.", keys=unset
        )
        return Outcome.failure("seda-settings-missing", said)
    parts = split(unsent(plan.units, package.entries, package), plan.header)
    for warning in (*warnings, *remarks_on_parts(parts, seda.max_size)):
        package.warn(warning)
    # A SIP that has been sent is kept, and its name never used again, so that a reply can answer one SIP only.
    sent = {sending["sip"] for sending in package.recall(VITAM_SENDINGS) or [] if sending["stage"] != "uploading"}
    for outdated in set(package[SIPS] or []) - sent:
        (package.work / outdated).unlink(missing_ok=True)
    suffixes = [f"-{len(sent) + place:03}" if sent or len(parts) > 1 else "" for place in range(1, len(parts) + 1)]
    manifests = (
        (f"{package.path.name}{suffix}.zip", Manifest(plan.header, part, suffix))
        for part, suffix in zip(parts, suffixes, strict=True)
    )
    package[SIPS] = write_sips(package, manifests)
    if not parts:
        return Outcome.success(
            Message("seda-all-archived", "VITAM holds all of the package already, so there is no SIP to build.")
        )
    built = Message(
        "seda-built",
        "SEDA {version}, with {objects:# object|# objects} in {sips:# SIP|# SIPs}.",
        version=seda.version,
        objects=sum(len(unit.objects) for part in parts for unit in part),
        sips=len(parts),
    )
    caveat = Message("seda-says-unset", "No VITAM will take it as it is: it says UNSET for {keys}.", keys=unset)
    return Outcome.success(sentences(built, caveat) if unset else built)
