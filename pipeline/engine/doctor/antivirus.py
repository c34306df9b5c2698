"""The antivirus."""

from collections.abc import Iterator

from pipeline.connectors.clamav import Clamd
from pipeline.engine.doctor import Finding
from pipeline.errors import Unavailable
from pipeline.formats.text import human_size
from pipeline.site import Site


def examine(site: Site) -> Iterator[Finding]:
    if site.settings.antivirus.engine == "none":
        remedy = "Install clamav-daemon, and set antivirus.engine to clamd."
        yield Finding("antivirus", "warning", f"There is none, so every package says 'not scanned'. {remedy}")
        return
    try:
        clamd = Clamd(site.settings.antivirus)
    except Unavailable as error:
        yield Finding("antivirus", "problem", str(error))
        return
    yield Finding("antivirus", "ok", f"{clamd.version} answers at {site.settings.antivirus.address}.")
    if not clamd.limits.reported:
        yield Finding(
            "antivirus",
            "warning",
            f"clamd does not say when it skips a file, so files over {human_size(clamd.limits.file_size)} and most "
            "archives are recorded as not scanned. Set 'AlertExceedsMax yes' in clamd.conf, and restart clamd.",
        )
