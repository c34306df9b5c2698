"""Times whole Muniment processes beside their baselines, in turns and in one run. Prints a Markdown table."""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from benchmarks.bench import Bench
from benchmarks.cases import CASES, QUICK

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "cases", nargs="*", help=f"'all', or some of: {', '.join(CASES)}. By default: {', '.join(QUICK)}"
    )
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--floor", type=Path, default=Path(__file__).with_name("floor.py"), help="another floor script")
    parser.add_argument("--deposit", type=Path, help="a folder to use in the case 1k instead of the seeded files")
    given = parser.parse_args()
    chosen = list(CASES) if given.cases == ["all"] else given.cases or QUICK
    if unknown := set(chosen) - CASES.keys():
        sys.exit(f"There is no case {', '.join(unknown)}. Known: {', '.join(CASES)}.")
    print("| Work | Muniment | Baseline | Ratio | Peak memory | Target | |\n" + "| --- " * 7 + "|", flush=True)
    with tempfile.TemporaryDirectory() as workspace:
        for name in chosen:
            folder = Path(workspace, name)
            folder.mkdir()
            for row in CASES[name](Bench(folder, given.runs, given.floor, given.deposit)):
                print(row, flush=True)
            shutil.rmtree(folder)
