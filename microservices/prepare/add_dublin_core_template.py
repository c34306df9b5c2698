from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.formats.dublin_core import TEMPLATE

PATH = "metadata/dublincore.xml"


@microservice("add-dublin-core-template", redo_after=())
def add_dublin_core_template(package: Package, options: StepOptions) -> Outcome:
    """Add a blank `metadata/dublincore.xml` for staff to fill in at a gate. One left blank says nothing in the METS."""
    if any(path.lower() == PATH for path in package.by_path):
        return Outcome.skipped(f"The deposit has its own {PATH}.")
    package.note(package.write(PATH, TEMPLATE.encode()), "template", True)
    return Outcome.success(f"{PATH} added.")
