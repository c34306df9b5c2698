"""A short slice of the fault harness. `make faults` is the long run."""

import pytest

from tests.faults.harness import run

pytestmark = pytest.mark.slow


def test_kills_break_no_promise(tmp_path):
    found, kills, load = run(tmp_path, kills=12, seed=1)

    assert kills.total() == 12 and load.deposits
    assert not found, str(found)


def test_the_harness_notices_a_broken_recovery(tmp_path):
    found, _, _ = run(tmp_path, kills=3, seed=1, sabotage=True)

    assert found.lost
