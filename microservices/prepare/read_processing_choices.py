from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.base.text import counted
from pipeline.errors import FileProblem
from pipeline.formats.metadata.processing_choices import NAME, read_choices
from pipeline.model.file_facts import USE_FIXED
from pipeline.model.package_facts import PROCESSING_CHOICES

_MAX_BYTES = 1 << 20
_OVERRULED = {
    "no-virus-scan": "the virus scan",
    "no-extraction": "the extraction of packages",
    "no-normalization": "normalization",
    "no-preservation-copies": "preservation copies",
}


@microservice("read-processing-choices", dry_run=True)
def read_processing_choices(package: Package, options: StepOptions) -> Outcome:
    """Read the `processingMCP.xml` at the top of a deposit made for Archivematica, and keep it as metadata.

    It can hold the DIP back. It approves a gate only if that gate has the option `preset`, and turns no other step off.
    """
    package[PROCESSING_CHOICES] = None
    file = next((file for file in package.files if file.path.lower() == f"objects/{NAME.lower()}"), None)
    if file is None or "objects" in file.original_path.lower().split("/"):
        return Outcome.skipped(f"The deposit has no {NAME}.")
    package.update(file, use="metadata")
    package.note(file, USE_FIXED, True)
    try:
        if file.size > _MAX_BYTES:
            raise FileProblem(file.path, None, "it is too large to be a processing configuration.")
        choices = read_choices((package.path / file.path).read_bytes(), file.path)
    except FileProblem as problem:
        return Outcome.warning(f"{problem} It is kept, but none of its choices is followed.")
    package[PROCESSING_CHOICES] = choices
    if overruled := [_OVERRULED[choice] for choice in choices if choice in _OVERRULED]:
        package.warn(f"{NAME} asks to skip {', '.join(overruled)}. That is not followed: this site's workflow decides.")
    return Outcome.success(f"{counted(len(choices), 'choice')} read.")
