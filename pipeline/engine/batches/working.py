"""The work on one claimed batch, from reading it to handing in its results. It is the same for holder and helper."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pipeline.base import disk
from pipeline.engine.batches.board import Board, Claim, to_json
from pipeline.engine.batches.finished import OUTPUT, ResultsFile, write_results
from pipeline.engine.step import interruption
from pipeline.engine.step.file_step import BatchItem, FileBatch, FileWork, SetUps
from pipeline.engine.step.processes import is_being_ended
from pipeline.site import Site


class CutShort(Exception):
    """The process was told to end during the batch, whose results may show that as a fault of the files."""


@dataclass
class BatchWorker:
    site: Site
    files: FileWork
    package_folder: Path
    board: Board
    basis: Any
    is_helper: bool
    set_ups: SetUps = field(default_factory=SetUps)

    def finish(self, claim: Claim) -> None:
        """Do the work and hand it in. Raises FileNotFoundError if the claim has been taken away."""
        content = claim.read()
        paths = (f"{self.package_folder}/{path}" for path in content["paths"])
        items = [BatchItem(path, given) for path, given in zip(paths, content["given"], strict=True)]
        batch = FileBatch(self.site, items, self.basis, claim.folder / "scratch", claim.folder / OUTPUT, self.set_ups)
        batch.scratch.mkdir()
        batch.output.mkdir()
        lacked = list(self.files.lacking(self.site, content["tools"]))
        values = [to_json(value) for value in self.files.work(batch)]
        if interruption.received() or is_being_ended():
            raise CutShort
        disk.delete(batch.scratch)
        results = ResultsFile(values=dict(zip(content["keys"], values, strict=True)), kept=batch.kept, lacked=lacked)
        write_results(claim.folder, results)
        if self.is_helper and batch.kept:  # The holder's own sync does not reach another machine's cache.
            disk.sync_many([batch.output / name for name in batch.kept])
        claim.folder.rename(self.board.done_folder(claim.batch))
