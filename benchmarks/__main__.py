"""Times `muniment ingest` beside the floor, in turns and in one run."""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks import deposits
from benchmarks.measuring import MUNIMENT, Contender, in_turns, new_site

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--floor", type=Path, default=Path(__file__).with_name("floor.py"), help="another floor script")
    parser.add_argument("--deposit", type=Path, help="a folder to use instead of 1,000 seeded files")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as workspace:
        deposit = given.deposit or deposits.small_files(Path(workspace, "deposit"), 1000)
        contenders: dict[str, Contender] = {
            "floor": lambda scratch: [sys.executable, given.floor, deposit, scratch],
            "muniment": lambda scratch: [MUNIMENT, "--site", new_site(scratch), "ingest", deposit],
        }
        results = in_turns(contenders, given.runs, Path(workspace))
    for name, result in results.items():
        ratio = result.seconds / results["floor"].seconds
        print(f"{name:<10}{result.seconds:6.2f} s {ratio:5.2f}x {result.megabytes:5.0f} MB")
