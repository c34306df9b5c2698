"""What was released stays. See docs/compatibility.md."""

import pytest

from tests.compatibility.surface import pinned, surface

pytestmark = pytest.mark.slow


def test_nothing_public_is_removed(tmp_path):
    promised = pinned()

    assert len(promised) > 1000
    assert sorted(promised - surface(tmp_path)) == []
