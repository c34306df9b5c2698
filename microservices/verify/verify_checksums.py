from pipeline import File, Outcome, Package, StepOptions, microservice
from pipeline.formats.checksum_list import LIST_NAME, read_checksum_list
from pipeline.formats.names import is_system_file
from pipeline.formats.paths import PathIndex
from pipeline.formats.text import counted


@microservice("verify-checksums", redo_after=(), dry_run=True)
def verify_checksums(package: Package, options: StepOptions) -> Outcome:
    """Verify `metadata/checksum.md5`, `.sha1`, `.sha256` and `.sha512`, and report every mismatch.

    Paths may start from `objects/`, from the deposit's root or from `metadata/`. Unlisted files get a warning.
    """
    files = package.files
    lists = [(file, name[1].lower()) for file in files if (name := LIST_NAME.fullmatch(file.path))]
    if not lists:
        return Outcome.skipped("The deposit has no metadata/checksum.md5, .sha1, .sha256 or .sha512.")
    index = PathIndex({file.original_path: file for file in files} | {file.path: file for file in files})
    problems: list[str] = []
    listed: set[File] = set()
    for source, algorithm in lists:
        claims = []
        for line in read_checksum_list((package.path / source.path).read_bytes(), algorithm):
            place = f"{source.path}, line {line.number}"
            if line.digest is None:
                problems.append(f"{place}: is not a {algorithm} checksum followed by a path: {line.path[:200]}")
            elif (file := index.find(line.path, ("objects", "", "metadata"))) is None:
                problems.append(f"{line.path}: is listed in {place}, but is not in the deposit.")
            elif file is not source:  # A list cannot hold its own checksum, though `md5sum *` makes it try.
                claims.append((file, line.digest, place))
        found = package.digests([file for file, _, _ in claims], [algorithm])
        for (file, claimed, place), digests in zip(claims, found, strict=True):
            good = claimed == digests[algorithm]
            detail = f'source="{source.path}"; algorithm="{algorithm}"'
            package.record("fixity check", file, outcome="pass" if good else "fail", detail=detail, note=claimed)
            listed.add(file)
            if not good:
                problems.append(f"{file.path}: its {algorithm} is {digests[algorithm]}, but {place} says {claimed}.")
    if problems:
        message = f"The supplied checksums do not hold: {counted(len(problems), 'problem')}."
        return Outcome.failure("checksum-mismatch", message, problems)
    for file in files:
        if file.use == "original" and file not in listed and not is_system_file(file.name):
            package.warn("is in no supplied checksum list, so it was not verified against one.", file)
    return Outcome.success(f"{counted(len(listed), 'file')} verified.")
