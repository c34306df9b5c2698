from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.base.text import counted
from pipeline.formats.metadata.description import description_files, overlooked, read_description
from pipeline.model.file_facts import FILE_DESCRIPTION
from pipeline.model.package_facts import PACKAGE_DESCRIPTION


@microservice("verify-metadata", dry_run=True)
def verify_metadata(package: Package, options: StepOptions) -> Outcome:
    """Read `metadata.csv`, `.xlsx` and `.json`, `dublincore.xml` and `rights.csv`, and report every problem at once.

    A row that matches no file gets a warning. The step runs again whenever a person has changed the package.
    """
    found = read_description(package.path, package.entries, package.settings.limits.metadata_size)
    # The catalog's copy is for searching. The outputs are made from the files.
    package[PACKAGE_DESCRIPTION] = [[field.name, field.value] for field in found.package]
    for entry in package.entries:
        pairs = [[field.name, field.value] for field in found.fields.get(entry, ())]
        if pairs != (entry[FILE_DESCRIPTION] or []):
            package.note(entry, FILE_DESCRIPTION, pairs)
    for warning in overlooked(package.path, package.files):
        package.warn(warning)
    if not description_files(package.entries):
        return Outcome.skipped("The deposit has no metadata or rights file.")
    for warning in found.warnings:
        package.warn(warning)
    if found.problems:
        message = f"The metadata cannot be used: {counted(len(found.problems), 'problem')}."
        return Outcome.failure("metadata-invalid", message, found.problems)
    described = len(found.fields) + bool(found.package)
    return Outcome.success(f"{counted(described, 'description')}; rights for {counted(len(found.rights), 'file')}.")
