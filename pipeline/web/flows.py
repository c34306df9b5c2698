"""The workflows in force, and what keeps an edited file from coming into force."""

from pipeline.engine.workflow.library import load_files, strandings, workflow_files
from pipeline.web.context import Dashboard


def load_errors(here: Dashboard) -> list[str]:
    loaded, invalid = load_files(here.site, workflow_files(here.site))
    stranding = [
        fault for name, fault in strandings(here.site, here.catalog, loaded).items() if name in loaded or not invalid
    ]
    return [str(problem).removeprefix(f"{here.site.root}/") for problem in (*invalid, *stranding)]
