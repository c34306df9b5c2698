"""Finding the file that kills its worker, from the claims that dead holders have left."""

import json
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from pipeline.engine.batches.board import BatchFile, Board, discard

SIGN_OF_LIFE = "alive"
"""The note that a helper keeps in its claim. The holder's own claims have none."""
_DEATHS_OF_A_SUSPECT = 2
"""One death may be a kill or a power cut, and is no reason to slow down."""


def clear_old_boards(of_step: Path) -> set[str]:
    """Take away the boards of earlier holders. Returns the keys of the tasks on which holders keep dying."""
    record = of_step / "deaths.json"
    deaths: Counter[str] = Counter()
    with suppress(OSError, ValueError, TypeError):
        deaths.update(json.loads(record.read_bytes()))
    in_hand = [key for batch in _batches_in_hand(of_step) for key in batch["keys"]]
    for board in Board.all_in(of_step):
        discard(board.folder)
    if in_hand:
        deaths.update(in_hand)
        record.write_text(json.dumps(deaths))
    return {key for key, count in deaths.items() if count >= _DEATHS_OF_A_SUSPECT}


def files_in_hand(of_step: Path) -> list[str]:
    """The paths of the files on which the last holder was working when it died."""
    return sorted({path for batch in _batches_in_hand(of_step) for path in batch["paths"]})


def _batches_in_hand(of_step: Path) -> Iterator[BatchFile]:
    for board in Board.all_in(of_step):
        for claim in board.claims() if board.folder.is_dir() else ():
            with suppress(OSError, ValueError):
                if not claim.noted(SIGN_OF_LIFE):
                    yield claim.read()
