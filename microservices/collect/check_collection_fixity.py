from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.integrations.manifest_jobs.fixity_check import check_fixity


@microservice("check-collection-fixity", final=True)
def check_collection_fixity(package: Package, options: StepOptions) -> Outcome:
    """Adopt the collection that a Periodic Fixity config names, and read all its files in every store.

    It fails if a copy is damaged or missing, or a store has an object that no manifest lists. It resumes by file.
    """
    return check_fixity(package)
