"""The generated references say what the code does."""

import re
import runpy

from pipeline.errors.remedies import codes
from tests.support.needs import REPOSITORY


def test_every_error_code_is_in_the_catalogue():
    sources = [*REPOSITORY.glob("pipeline/**/*.py"), *REPOSITORY.glob("microservices/**/*.py")]
    used = {code for path in sources for code in re.findall(r'[fF]ailure\(\s*"([a-z-]+)"', path.read_text())}

    assert len(used) > 10
    assert used - codes().keys() == set()


def test_the_references_and_the_workflow_schema_are_up_to_date():
    generated = runpy.run_path(str(REPOSITORY / "docs/generate.py"))["generated"]()

    assert set(REPOSITORY.glob("docs/reference/*")) < generated.keys()
    assert [path.name for path, text in generated.items() if path.read_text("utf-8") != text] == [], "Run: make docs"
