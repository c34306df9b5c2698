from pipeline import File, Outcome, Package, StepOptions, microservice
from pipeline.base.names import is_system_file
from pipeline.base.text import counted
from pipeline.formats.limits import check_listing
from pipeline.formats.metadata.checksum_list import LIST_NAME, Line, read_checksum_list
from pipeline.formats.metadata.description import read_description
from pipeline.formats.paths import PathIndex, deposit_paths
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
        return Outcome.skipped("The deposit has no metadata/checksum.md5, .sha1, .sha256 or .sha512.")
    index = deposit_paths(files)
    listed: set[File] = set()
    problems = [line for source, algorithm in lists for line in _verify(package, source, algorithm, index, listed)]
    if problems:
        # Whoever mends the package should learn of everything now, and not at the retry.
        also = read_description(package.path, package.entries, package.settings.limits.metadata_size).problems
        more = f" The metadata has {counted(len(also), 'problem')} too." if also else ""
        message = f"The supplied checksums do not hold: {counted(len(problems), 'problem')}.{more}"
        return Outcome.failure("checksum-mismatch", message, problems + also)
    for file in files:
        if file.use == "original" and file not in listed and not is_system_file(file.name):
            package.warn("is in no supplied checksum list, so it was not verified against one.", file)
    return Outcome.success(f"{counted(len(listed), 'file')} verified.")


def _verify(package: Package, source: File, algorithm: str, index: PathIndex[File], listed: set[File]) -> list[str]:
    check_listing(source.path, source.size, len(package.entries), package.settings.limits)
    lines = list(read_checksum_list((package.path / source.path).read_bytes(), algorithm))
    bases = _bases(lines[:200], index)
    problems, claims = [], []
    for line in lines:
        place = f"{source.path}, line {line.number}"
        if line.digest is None:
            problems.append(f"{place}: is not a {algorithm} checksum followed by a path: {line.path[:200]}")
        elif (file := index.find(line.path, bases)) is None:
            problems.append(f"{line.path}: is listed in {place}, but is not in the deposit.")
        elif file is not source:  # A list cannot hold its own checksum, though `md5sum *` makes it try.
            claims.append((file, line.digest, place))
    found = package.digests([file for file, _, _ in claims], [algorithm])
    for (file, claimed, place), digests in zip(claims, found, strict=True):
        good = claimed == digests[algorithm]
        detail = f'source="{source.path}"; algorithm="{algorithm}"'
        package.record("fixity check", file, outcome=EventOutcome.of_check(good), detail=detail, note=claimed)
        listed.add(file)
        if not good:
            problems.append(f"{file.path}: its {algorithm} is {digests[algorithm]}, but {place} says {claimed}.")
            package.note(file, SUPPLIED_CHECKSUM, [algorithm, claimed])
    return problems


def _bases(sample: list[Line], index: PathIndex[File]) -> list[str]:
    """A list is written from one folder. Where a path fits from two, the one that suits the other lines wins."""
    bases = ("objects", "", "metadata")
    return sorted(bases, key=lambda base: sum(index.find(line.path, [base]) is None for line in sample))
