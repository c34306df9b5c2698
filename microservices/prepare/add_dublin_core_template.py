from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.message import Message
from pipeline.model.file_facts import TEMPLATE

PATH = "metadata/dublincore.xml"
_ELEMENTS = (
    *("title", "creator", "subject", "description", "publisher", "contributor", "date", "type"),
    *("format", "identifier", "source", "language", "relation", "coverage", "rights"),
)
BLANK_FORM = (
    '<?xml version="1.0" encoding="UTF-8"?>\n'
    "<!-- This describes the whole package. Write between the tags, and repeat a line for a second value.\n"
    "     What stays empty is left out. Write &amp; for an ampersand, and &lt; for a less-than sign. -->\n"
    '<dcterms:dublincore xmlns:dc="http://purl.org/dc/elements/1.1/" xmlns:dcterms="http://purl.org/dc/terms/">\n'
    + "".join(f"  <dc:{name}></dc:{name}>\n" for name in _ELEMENTS)
    + "</dcterms:dublincore>\n"
)


@microservice("add-dublin-core-template", redo_after=())
def add_dublin_core_template(package: Package, options: StepOptions) -> Outcome:
    """Add a blank `metadata/dublincore.xml` for staff to fill in at a gate. One left blank says nothing in the METS."""
    if any(path.lower() == PATH for path in package.by_path):
        return Outcome.skipped(Message("template-not-needed", "The deposit has its own {path}.", path=PATH))
    package.note(package.write(PATH, BLANK_FORM.encode()), TEMPLATE, True)
    return Outcome.success(Message("template-added", "{path} added.", path=PATH))
