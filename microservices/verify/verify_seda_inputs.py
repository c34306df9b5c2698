from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.message import Message
from pipeline.model.file_facts import USE_FIXED


@microservice("verify-seda-inputs", dry_run=True)
def verify_seda_inputs(package: Package, options: StepOptions) -> Outcome:
    """Read all that describes the deposit for VITAM, and report every fault at once, before any long step.

    That is Resip's inputs, `metadata/seda.yml`, and Dublin Core. Warnings are left to `build-seda`.
    Resip's own files among the content are metadata from here on, and so get no copies.
    """
    from pipeline.integrations.irods_inbox.agencies import agency_settings
    from pipeline.integrations.vitam.packing import plan_package

    plan, _ = plan_package(package, *agency_settings(package.settings.inbox, package))
    for file in (file for file in plan.inputs if file.use == "original"):
        package.update(file, use="metadata")
        package.note(file, USE_FIXED, True)
    return Outcome.success(
        Message("seda-units", "It makes {count:# archive unit|# archive units}.", count=len(plan.units))
    )
