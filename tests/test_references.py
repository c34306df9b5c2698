"""The generated references say what the code does."""

import re

from pipeline.errors.catalogue import codes
from tests.support.needs import REPOSITORY


def test_every_error_code_is_in_the_catalogue():
    sources = [*REPOSITORY.glob("pipeline/**/*.py"), *REPOSITORY.glob("microservices/**/*.py")]
    used = {code for path in sources for code in re.findall(r'[fF]ailure\(\s*"([a-z-]+)"', path.read_text())}

    assert len(used) > 10
    assert used - codes().keys() == set()
