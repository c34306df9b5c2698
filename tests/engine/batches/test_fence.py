"""What the libraries, which a bad file may take over, can write among a package's batches."""

import pytest

from pipeline import Site
from pipeline.connectors import sandbox
from pipeline.engine.batches.board import Board, step_folder
from pipeline.processing.media import ToolFailed
from pipeline.processing.media.tools import Tools
from pipeline.processing.media.workspace import open_batch

pytestmark = pytest.mark.slow


def test_they_cannot_write_beside_the_finished_results(site, tmp_path):
    if not sandbox.is_available():
        pytest.skip("this kernel has no Landlock")
    (tmp_path / "letters/.muniment").mkdir(parents=True)
    board = Board.create(step_folder(tmp_path / "letters", "normalize"), "null")
    (scratch := board.folder / "claim/scratch").mkdir(parents=True)

    with open_batch([], scratch, Tools(Site.open(site.root))) as batch:
        batch.libraries.call(60, "os:mkdir", str(scratch / "own"))
        for place in (board.done_folder("0"), step_folder(tmp_path / "letters", "scan-viruses")):
            with pytest.raises(ToolFailed, match="Permission denied"):
                batch.libraries.call(60, "os:mkdir", str(place))
