"""A seeded deposit of letters and workbooks."""

import random
from pathlib import Path

import openpyxl

from benchmarks.deposits import VOCABULARY


def office_files(root: Path, count: int, seed: int = 1) -> Path:
    """In turn, a letter of two pages in RTF and a workbook of 50 rows."""
    chance = random.Random(seed)
    root.mkdir(parents=True)
    for number in range(count):
        if number % 2:
            book = openpyxl.Workbook()
            for _ in range(50):
                book.active.append([*chance.choices(VOCABULARY, k=3), chance.randrange(10_000), chance.random()])
            book.save(root / f"accounts-{number}.xlsx")
        else:
            paragraphs = "".join(f"{' '.join(chance.choices(VOCABULARY, k=60))}\\par\n" for _ in range(20))
            (root / f"letter-{number}.rtf").write_text(f"{{\\rtf1\\ansi\\ansicpg1252 {paragraphs}}}")
    return root
