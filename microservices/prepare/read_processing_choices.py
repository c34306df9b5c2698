from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.errors import FileProblem
from pipeline.formats.metadata.processing_choices import NAME, read_choices
from pipeline.message import Message, sentences
from pipeline.model.file_facts import USE_FIXED
from pipeline.model.package_facts import PROCESSING_CHOICES

_MAX_BYTES = 1 << 20
_OVERRULED = {
    "no-virus-scan": Message("choice-virus-scan", "the virus scan"),
    "no-extraction": Message("choice-extraction", "the extraction of packages"),
    "no-normalization": Message("choice-normalization", "normalization"),
    "no-preservation-copies": Message("choice-preservation-copies", "preservation copies"),
}


@microservice("read-processing-choices", dry_run=True)
def read_processing_choices(package: Package, options: StepOptions) -> Outcome:
    """Read the `processingMCP.xml` at the top of a deposit made for Archivematica, and keep it as metadata.

    It can hold the DIP back. It approves a gate only if that gate has the option `preset`, and turns no other step off.
    """
    package[PROCESSING_CHOICES] = None
    file = next((file for file in package.files if file.path.lower() == f"objects/{NAME.lower()}"), None)
    if file is None or "objects" in file.original_path.lower().split("/"):
        return Outcome.skipped(Message("choices-none", "The deposit has no {name}.", name=NAME))
    package.update(file, use="metadata")
    package.note(file, USE_FIXED, True)
    try:
        if file.size > _MAX_BYTES:
            raise FileProblem(
                file.path, None, Message("choices-too-large", "it is too large to be a processing configuration.")
            )
        choices = read_choices((package.path / file.path).read_bytes(), file.path)
    except FileProblem as problem:
        kept = Message("choices-unreadable", "It is kept, but none of its choices is followed.")
        return Outcome.warning(sentences(str(problem), kept))
    package[PROCESSING_CHOICES] = choices
    if overruled := [_OVERRULED[choice] for choice in choices if choice in _OVERRULED]:
        package.warn(
            Message(
                "choices-overruled",
                "{name} asks to skip {choices}. That is not followed: this site's workflow decides.",
                name=NAME,
                choices=overruled,
            )
        )
    return Outcome.success(Message("choices-read", "{count:# choice|# choices} read.", count=len(choices)))
