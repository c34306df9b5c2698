from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.formats.metadata.description import description_files, overlooked
from pipeline.formats.metadata.stored_description import read_and_store, unusable_metadata
from pipeline.message import Message


@microservice("verify-metadata", dry_run=True)
def verify_metadata(package: Package, options: StepOptions) -> Outcome:
    """Read `metadata.csv`, `.xlsx` and `.json`, `dublincore.xml` and `rights.csv`, and report every problem at once.

    A row that matches no file gets a warning. The step runs again whenever a person has changed the package.
    """
    reading = read_and_store(package)
    for warning in (*overlooked(package.path, package.files), *reading.warnings):
        package.warn(warning)
    if not description_files(package.entries):
        return Outcome.skipped(Message("metadata-none", "The deposit has no metadata or rights file."))
    if reading.problems:
        return Outcome.failure("metadata-invalid", unusable_metadata(reading.problems), reading.problems)
    description = reading.description
    summary = Message(
        "metadata-read",
        "{described:# description|# descriptions}; rights for {with_rights:# file|# files}.",
        described=len(description.fields) + bool(description.package),
        with_rights=len(description.rights_by_file(package.files)),
    )
    return Outcome.success(summary)
