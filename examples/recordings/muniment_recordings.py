"""A Muniment plug-in that checks sound recordings, as they come back from being digitized.

FFmpeg plays each one through. A long silence gets a warning, since a cable may have been out. A recording that is
shorter than its description says fails the package, since the transfer may have stopped early.
"""

import re

from pipeline import (
    Duration,
    ErrorCode,
    File,
    FileFact,
    Outcome,
    Package,
    PackageFact,
    PluginSettings,
    Site,
    Size,
    StepOptions,
    ToolResult,
    doctor_check,
    microservice,
    run_tool,
)

SECONDS = FileFact("recordings.seconds", float, "How long it plays.")
TOTAL_SECONDS = PackageFact("recordings.total_seconds", float, "How long all of its measured recordings play.")

TOO_SHORT = ErrorCode(
    "recordings-too-short",
    meaning="A recording plays for less time than its description says.",
    remedy="Put a complete copy in its place, or correct its extent in the metadata. Then retry the package.",
)


class RecordingSettings(PluginSettings, section="recordings"):
    """What depends on the site's equipment."""

    silence_level: int = -60
    """In decibels. Anything quieter is silence."""
    max_size: Size = 20 * 10**9
    """A larger file is not played, and gets a warning."""


class Options(StepOptions):
    """What may differ from one workflow to the next."""

    long_silence: Duration = 30
    tolerance: Duration = 5
    """How much shorter than described a recording may be."""


@microservice("check-recordings", options=Options, dry_run=True)
def check_recordings(package: Package, options: Options) -> Outcome:
    """Measure each sound recording, and compare it with its description. Put this after identify-formats."""
    recordings = [file for file in package.files if _is_recording(file)]
    if not recordings:
        package[TOTAL_SECONDS] = None
        return Outcome.skipped("No file was identified as a sound recording.")

    # The fact is forgotten when a person edits the file, so a second run plays only what is new.
    _measure(package, [file for file in recordings if SECONDS not in file], options)
    measured = {file: seconds for file in recordings if (seconds := file[SECONDS]) is not None}
    package[TOTAL_SECONDS] = total = sum(measured.values())

    problems = []
    for file, seconds in measured.items():
        described = _described_seconds(package, file)
        if described is not None and seconds < described - options.tolerance:
            problems.append(f"{file.path}: plays for {_clock(seconds)}, but is described as {_clock(described)}.")
    if problems:
        return Outcome.failure(TOO_SHORT.code, "Some recordings are shorter than described.", problems)
    return Outcome.success(f"Measured {len(measured)} of {len(recordings)}, which play for {_clock(total)}.")


@doctor_check("recordings")
def try_ffmpeg(site: Site) -> Outcome:
    """Have FFmpeg find the silence in a second of it."""
    result = _play(site, ["-f", "lavfi", "-i", "anullsrc=duration=1"], long_silence=0.5)
    if result.status != 0 or not _silences(result):
        return Outcome.unavailable(f"FFmpeg cannot detect silence: {_fault(result)}. Install a full build of it.")
    if not result.sandboxed:
        return Outcome.warning("FFmpeg detects silence, but it plays deposited files outside the sandbox.")
    return Outcome.success("FFmpeg detects silence.")


def _is_recording(file: File) -> bool:
    is_aiff = file.puid == "fmt/414"  # PRONOM gives it no MIME type.
    return file.use == "original" and (is_aiff or (file.mime_type or "").startswith("audio/"))


def _measure(package: Package, files: list[File], options: Options) -> None:
    """Note how long each file plays, and warn of its long silences. One that cannot be played gets a warning."""
    max_size = package.settings[RecordingSettings].max_size

    def play(file: File) -> ToolResult | None:
        if file.size > max_size:
            return None
        path = package.locate(file)
        return _play(package.site, ["-i", f"file:{path}"], options.long_silence, reads=(path,))

    for file, result in zip(files, package.spread(play, files), strict=True):
        package.withdraw_warnings(file)
        if result is None:
            package.warn("was not checked: it is larger than plugins.recordings.max_size.", file)
        elif result.status != 0 or (seconds := _seconds_played(result)) is None:
            package.warn(f"was not checked: {_fault(result)}.", file)
        else:
            package.note(file, SECONDS, seconds)
            note = f"It plays for {_clock(seconds)}."
            package.record("metadata extraction", file, outcome="success", detail='program="FFmpeg"', note=note)
            if re.search(r"\[error\]|\[warning\] .*corrupt", result.errors):
                package.warn("is damaged or cut short, so only a part of it may play. Listen to it.", file)
            for start, end in _silences(result):
                package.warn(f"is silent from {_clock(start)} to {_clock(end)}. Listen to it.", file)


def _play(site: Site, source: list[str], long_silence: float, reads: tuple[str, ...] = ()) -> ToolResult:
    """Decode the first sound track to its end, going on past any damage."""
    detect = f"silencedetect=noise={site.settings[RecordingSettings].silence_level}dB:duration={long_silence}"
    reporting = ["-loglevel", "level+info", "-nostats", "-progress", "pipe:1"]
    command = [site.settings.tools.ffmpeg, *reporting, *source, "-map", "0:a:0", "-af", detect, "-f", "null", "-"]
    return run_tool(site, command, reads=reads)


def _seconds_played(result: ToolResult) -> float | None:
    microseconds = re.findall(r"^out_time_us=(\d+)$", result.output, re.MULTILINE)
    return int(microseconds[-1]) / 10**6 if microseconds else None


def _silences(result: ToolResult) -> list[tuple[float, float]]:
    """The start and the end of each long silence, in seconds."""
    line = r"^\[silencedetect @ \w+\] \[info\] silence_end: ([\d.]+) \| silence_duration: ([\d.]+)$"
    found = re.findall(line, result.errors, re.MULTILINE)
    return [(float(end) - float(length), float(end)) for end, length in found]


def _fault(result: ToolResult) -> str:
    if result.status is None:
        return "FFmpeg took longer than tools.timeout"
    # The file's path is left out: it comes before the last colon, and changes as the package moves.
    error = re.search(r"\[(?:error|fatal)\] (?:.*: )?(.+)", result.errors)
    return f"FFmpeg ended with status {result.status}" + (f" ({error[1]})" if error else "")


def _described_seconds(package: Package, file: File) -> int | None:
    """The playing time that the depositor gave as the file's extent, if that is written like 1:05:30."""
    for name, value in package.description(file):
        if name == "dcterms.extent" and (time := re.fullmatch(r"(\d{1,4}):([0-5]\d):([0-5]\d)", value)):
            hours, minutes, seconds = map(int, time.groups())
            return hours * 3600 + minutes * 60 + seconds
    return None


def _clock(seconds: float) -> str:
    whole = round(seconds)
    return f"{whole // 3600}:{whole // 60 % 60:02}:{whole % 60:02}"
