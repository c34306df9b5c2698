"""Reaching the files of a pack: in its working copy, the store, a replica, or VITAM."""

import io
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import BinaryIO, TypeVar

from sqlalchemy import Engine

from pipeline.base.digests import digest_stream
from pipeline.catalog.files import load_files
from pipeline.catalog.intakes import known_package
from pipeline.engine.run import stops
from pipeline.errors import Unavailable
from pipeline.integrations.swh.objects import DamagedPack, Entries
from pipeline.integrations.swh.packfile import ENDINGS, INDEX, Ranges, read_index
from pipeline.integrations.swh.scratch import scratch_folder
from pipeline.integrations.vitam.holdings import is_held
from pipeline.model.file import File
from pipeline.model.package_facts import SWH_PACK
from pipeline.site import Site
from pipeline.storage.aip.reading import Aip, DamagedAip
from pipeline.storage.copies.repair import NoGoodCopy
from pipeline.storage.retrieval.any_copy import AipReader, open_reader

Result = TypeVar("Result")


class Pack(ExitStack):
    """One package that holds a pack, open for reading."""

    def __init__(self, site: Site, catalog: Engine, package_id: str, ask_vitam: bool = True) -> None:
        super().__init__()
        self._site, self._catalog, self._ask_vitam = site, catalog, ask_vitam
        self.record = known_package(catalog, package_id)
        self._paths = self.record[SWH_PACK]
        """None for a package that was given to the workflow by hand."""
        self._reader: AipReader | None = None
        self._files: dict[str, File] = {}
        self._fetched: dict[str, Path] = {}

    @property
    def path(self) -> str:
        """The path of the pack's file in the package."""
        if self._paths is not None:
            return self._paths["pack"]
        return self.file.path

    @property
    def file(self) -> File:
        """The one file that is named as a pack is."""
        if len(candidates := self.candidates()) != 1:
            raise NoGoodCopy(f"The package {self.record.id} holds no pack.")
        return candidates[0]

    def candidates(self) -> list[File]:
        """The files that are named as packs are."""
        files = (file for file in self._inventory().values() if file.kind == "file" and not file.removed)
        return [file for file in files if file.name.lower().endswith(ENDINGS) and not file.name.startswith("._")]

    def _inventory(self) -> dict[str, File]:
        self._files = self._files or {file.path: file for file in load_files(self._catalog, self.record.id)}
        return self._files

    def read(self, path: str, work: Callable[[BinaryIO], Result]) -> Result:
        """Call `work` on the nearest copy of a file, and on the next one if it raises DamagedPack."""
        for _ in range(100):
            if not self.record.location:
                break
            # After a crash it lies where it was, until a daemon carries out the move that the catalog announces.
            folder = stops.find(self._site, self.record) or stops.folder_of(self._site, self.record)
            try:
                with (folder / path).open("rb") as stream:
                    return work(stream)
            except DamagedPack:
                break
            except FileNotFoundError:  # It may just have moved on to its next step.
                time.sleep(0.02)
                self.record = known_package(self._catalog, self.record.id)
        if path not in self._inventory():
            raise NoGoodCopy(f"The package {self.record.id} no longer has {path}.")
        if path not in self._fetched:
            try:
                opening = partial(open_reader, self._site, self._catalog, self.record.id)
                self._reader = self._reader or self.enter_context(opening())
                return self._reader.inside_any(partial(_in_aip, self._files[path], work))
            except (NoGoodCopy, Unavailable):
                if not (self._ask_vitam and self._site.settings.vitam.url and is_held(self._files[path])):
                    raise
            self._fetched[path] = self._from_vitam(self._files[path])
        with self._fetched[path].open("rb") as stream:
            try:
                return work(stream)
            except DamagedPack as error:
                raise NoGoodCopy(f"No good copy could be read, not even VITAM's: {error}") from error

    def _from_vitam(self, file: File) -> Path:
        """Fetch the file into a temporary folder. VITAM gives only whole files."""
        from pipeline.connectors.vitam import Vitam
        from pipeline.integrations.vitam.retrieval import fetch_file

        target = self.enter_context(scratch_folder(self._site)) / "file"
        with Vitam(self._site.settings.vitam) as vitam:
            fetch_file(vitam, file, target)
        return target

    def entries(self) -> Entries:
        """The lookup key and the position of each object, from the pack's index."""
        if (paths := self._paths) is None:
            return []

        def verified(stream: BinaryIO) -> Entries:
            data = stream.read()
            if digest_stream(io.BytesIO(data))["sha256"] != paths["sha256"]:
                raise DamagedPack(f"{INDEX} is damaged.")
            return read_index(data.splitlines())

        return self.read(paths["index"], verified)


def _in_aip(file: File, work: Callable[[BinaryIO], Result], aip: Aip) -> Result:
    try:
        return work(io.BufferedReader(Ranges(partial(aip.read, f"data/{file.path}"), file.size)))
    except DamagedPack as error:
        raise DamagedAip(str(error)) from error
