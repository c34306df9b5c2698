"""The files of a SIP against what the manifest declares of them: digest, size and format."""

import re
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Protocol

from pipeline.base.digests import digest_stream
from pipeline.formats.seda.check.codes import FORMAT
from pipeline.formats.seda.check.container import Container
from pipeline.formats.seda.check.objects import Binary
from pipeline.formats.seda.check.referentials import Contract
from pipeline.formats.seda.check.report import MISSING, SipReport
from pipeline.message import Message


class Identified(Protocol):
    @property
    def puid(self) -> str | None: ...

    @property
    def remark(self) -> str: ...


Identify = Callable[[Sequence[str]], tuple[Sequence[Identified], str]]
"""The siegfried connector's `identify`."""

_BATCH_FILES, _BATCH_BYTES = 500, 256 << 20
_PUID = re.compile(r"(x-)?fmt/\d+")


@dataclass(frozen=True)
class ContentCheck:
    container: Container
    contract: Contract | None
    formats: Collection[str]
    """The PUIDs that VITAM knows, if they were given."""
    identify: Identify
    scratch: Path | None
    report: SipReport

    def check_all(self, binaries: Sequence[Binary]) -> None:
        """Read each file once, to hash it and to lay it out for identification."""
        self._read(self._present(binaries), hashing=True)

    def check_declared(self, binaries: Sequence[Binary]) -> None:
        """Judge the files by what the manifest says, for a SIP whose digests and formats were found as it was built."""
        unidentified = []
        for binary in self._present(binaries):
            if binary.format_id or self.contract is None:
                self._judge(binary, binary.format_id or None)
            else:
                unidentified.append(binary)
        # A refusal is at stake for these, and VITAM settles for a guess that the inventory does not keep.
        self._read(unidentified, hashing=False)

    def _present(self, binaries: Sequence[Binary]) -> list[Binary]:
        return [binary for binary in binaries if binary.uri in self.container.sizes and binary.algorithm]

    def _batches(self, binaries: list[Binary]) -> Iterator[list[Binary]]:
        # In the container's order: going back in a compressed tar means unpacking it from the start.
        order = {name: number for number, name in enumerate(self.container.sizes)} if binaries else {}
        batch: list[Binary] = []
        size = 0
        for binary in sorted(binaries, key=lambda binary: order[binary.uri]):
            batch.append(binary)
            size += self.container.sizes[binary.uri]
            if len(batch) >= _BATCH_FILES or size >= _BATCH_BYTES:
                yield batch
                batch, size = [], 0
        if batch:
            yield batch

    def _read(self, binaries: list[Binary], hashing: bool) -> None:
        for batch in self._batches(binaries):
            with tempfile.TemporaryDirectory(prefix="muniment-seda-", dir=self.scratch) as folder:
                unpacked = {}
                for number, binary in enumerate(batch):
                    extension = re.sub(r"[^\w.@-]", "_", PurePosixPath(binary.uri).suffix[:32], flags=re.ASCII)
                    if self._unpack(binary, path := f"{folder}/{number}{extension}", hashing):
                        unpacked[path] = binary
                for binary, found in zip(
                    unpacked.values(), self.identify([*unpacked])[0] if unpacked else [], strict=True
                ):
                    # Where siegfried only lists what the extension allows, VITAM takes the first of those.
                    guess = _PUID.search(found.remark)
                    self._judge(binary, found.puid or (guess[0] if guess else None))

    def _unpack(self, binary: Binary, path: str, hashing: bool) -> bool:
        """Unpack one file to `path`, checking its digest if `hashing`. False if there was no room for it."""
        room = self.container.sizes[binary.uri] * 1.1 < shutil.disk_usage(Path(path).parent).free
        with self.container.open(binary.uri) as stream, open(path, "wb") as copy:
            found = digest_stream(stream, [binary.algorithm] if hashing else [], copy.write if room else None)
        if hashing and (digest := found[binary.algorithm]) != binary.digest:
            detail = Message(
                "preflight-digest-differs",
                "Its digest is {found}, and the manifest has '{declared}'.",
                found=digest,
                declared=binary.digest[:140],
            )
            if binary.digest.lower() == digest:
                detail = Message("preflight-digest-in-capitals", "The digest is right, but is written in capitals.")
            self.report.refuse("CHECK_DIGEST", binary.place, detail)
        if not room:
            self.report.skip(
                FORMAT,
                Message(
                    "preflight-no-room", "The format and size of {uri}: there is no room to unpack it.", uri=binary.uri
                ),
            )
        return room

    def _judge(self, binary: Binary, puid: str | None) -> None:
        contract, report, declared = self.contract, self.report, binary.format_id
        if binary.size not in (None, size := self.container.sizes[binary.uri]):
            report.warn(
                "CHECK_OBJECT_SIZE",
                binary.place,
                Message(
                    "preflight-size-differs",
                    "It has {found:,} bytes; the manifest has {declared:,}.",
                    found=size,
                    declared=binary.size,
                ),
            )
        if contract and not contract.every_format_type and declared not in contract.format_type:
            report.refuse(
                f"{FORMAT}.REJECTED_FORMAT",
                binary.place,
                Message("preflight-format-rejected", "Its FormatId is {format}.", format=declared or MISSING),
            )
        elif puid is None and contract is None:
            detail = Message(
                "preflight-format-unidentified-no-contract",
                "Its format is not identified. The contract was not seen; VITAM refuses this unless it has both "
                "FormatUnidentifiedAuthorized and EveryFormatType.",
            )
            report.doubt(FORMAT, binary.place, detail)
        elif puid is None and contract:
            if options := contract.lacks_for_unknown_formats():
                lacking = (
                    Message("preflight-both-options", "{first} and {second}", first=options[0], second=options[1])
                    if len(options) == 2
                    else options[0]
                )
                detail = Message(
                    "preflight-format-unidentified-refused",
                    "Its format is not identified. The contract {contract} lacks {options}.",
                    contract=contract.identifier,
                    options=lacking,
                )
                report.refuse(FORMAT, binary.place, detail)
            else:
                report.warn(
                    FORMAT, binary.place, Message("preflight-format-unidentified", "Its format is not identified.")
                )
        elif self.formats and puid not in self.formats:
            report.refuse(
                FORMAT,
                binary.place,
                Message(
                    "preflight-format-unknown",
                    "It is identified as {puid}, which is not in the list of formats.",
                    puid=puid,
                ),
            )
        elif declared and declared != puid:
            report.warn(
                FORMAT,
                binary.place,
                Message(
                    "preflight-format-differs",
                    "It is declared as {declared}, and identified as {puid}.",
                    declared=declared,
                    puid=puid,
                ),
            )
