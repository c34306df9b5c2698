from pipeline import File, Outcome, Package, StepOptions, microservice
from pipeline.base.names import is_system_file
from pipeline.formats.limits import check_listing
from pipeline.formats.metadata.checksum_list import LIST_NAME, Line, read_checksum_list
from pipeline.formats.metadata.description import read_description
from pipeline.formats.paths import PathIndex, deposit_paths
from pipeline.message import Message, sentences
from pipeline.model.event import EventOutcome
from pipeline.model.file_facts import SUPPLIED_CHECKSUM


@microservice("verify-checksums", redo_after=(), dry_run=True)
def verify_checksums(package: Package, options: StepOptions) -> Outcome:
    """Verify `metadata/checksum.md5`, `.sha1`, `.sha256` and `.sha512`, and report every mismatch.

    Paths may start from `objects/`, from the deposit's root or from `metadata/`. Unlisted files get a warning.
    """
    files = package.files
    lists = [(file, name[1].lower()) for file in files if (name := LIST_NAME.fullmatch(file.path))]
    if not lists:
        return Outcome.skipped(
            Message("checksums-none", "The deposit has no metadata/checksum.md5, .sha1, .sha256 or .sha512.")
        )
    index = deposit_paths(files)
    listed: set[File] = set()
    problems = [line for source, algorithm in lists for line in _verify(package, source, algorithm, index, listed)]
    if problems:
        # Whoever mends the package should learn of everything now, and not at the retry.
        also = read_description(package.path, package.entries, package.settings.limits.metadata_size).problems
        message = Message(
            "checksums-do-not-hold",
            "The supplied checksums do not hold: {count:# problem|# problems}.",
            count=len(problems),
        )
        more = Message("checksums-metadata-too", "The metadata has {count:# problem|# problems} too.", count=len(also))
        return Outcome.failure("checksum-mismatch", sentences(message, more) if also else message, [*problems, *also])
    for file in files:
        if file.use == "original" and file not in listed and not is_system_file(file.name):
            package.warn(
                Message(
                    "checksum-not-supplied", "is in no supplied checksum list, so it was not verified against one."
                ),
                file,
            )
    return Outcome.success(Message("checksums-verified", "{count:# file|# files} verified.", count=len(listed)))


def _verify(package: Package, source: File, algorithm: str, index: PathIndex[File], listed: set[File]) -> list[Message]:
    """Check the files that one list names, and add them to `listed`. Returns the problems."""
    check_listing(source.path, source.size, len(package.entries), package.settings.limits)
    lines = list(read_checksum_list((package.path / source.path).read_bytes(), algorithm))
    bases = _bases(lines[:200], index)
    problems, claims = [], []
    for line in lines:
        if line.digest is None:
            problems.append(_unreadable_line(source, line, algorithm))
        elif (file := index.find(line.path, bases)) is None:
            problems.append(_missing_file(source, line))
        elif file is not source:  # A list cannot hold its own checksum, though `md5sum *` makes it try.
            claims.append((file, line.digest, line.number))
    found = package.digests([file for file, _, _ in claims], [algorithm])
    for (file, claimed, line_number), digests in zip(claims, found, strict=True):
        good = claimed == digests[algorithm]
        detail = f'source="{source.path}"; algorithm="{algorithm}"'
        package.record("fixity check", file, outcome=EventOutcome.of_check(good), detail=detail, note=claimed)
        listed.add(file)
        if not good:
            mismatch = Message(
                "checksum-differs",
                "{path}: its {algorithm} is {found}, but {list}, line {line} says {claimed}.",
                path=file.path,
                algorithm=algorithm,
                found=digests[algorithm],
                list=source.path,
                line=line_number,
                claimed=claimed,
            )
            problems.append(mismatch)
            package.note(file, SUPPLIED_CHECKSUM, [algorithm, claimed])
    return problems


def _unreadable_line(source: File, line: Line, algorithm: str) -> Message:
    return Message(
        "checksum-line-unreadable",
        "{list}, line {line}: is not a {algorithm} checksum followed by a path: {text}",
        list=source.path,
        line=line.number,
        algorithm=algorithm,
        text=line.path[:200],
    )


def _missing_file(source: File, line: Line) -> Message:
    return Message(
        "checksum-file-missing",
        "{path}: is listed in {list}, line {line}, but is not in the deposit.",
        path=line.path,
        list=source.path,
        line=line.number,
    )


def _bases(sample: list[Line], index: PathIndex[File]) -> list[str]:
    """The folders that a list's paths may start from, with the one that suits most of these lines first."""
    bases = ("objects", "", "metadata")
    return sorted(bases, key=lambda base: sum(index.find(line.path, [base]) is None for line in sample))
