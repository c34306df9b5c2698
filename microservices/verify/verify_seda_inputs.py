from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.formats.text import counted


@microservice("verify-seda-inputs", dry_run=True)
def verify_seda_inputs(package: Package, options: StepOptions) -> Outcome:
    """Read all that describes the deposit for VITAM, and report every fault at once, before any long step.

    That is Resip's inputs, `metadata/seda.yml`, and Dublin Core. Warnings are left to `build-seda`.
    """
    from pipeline.storage.vitam.packing import plan_package

    plan, _ = plan_package(package)
    return Outcome.success(f"It makes {counted(len(plan.units), 'archive unit')}.")
