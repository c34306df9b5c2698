"""How much a container may unpack to."""

from dataclasses import dataclass

from pipeline.formats.limits import check_count, past_limit, past_size_limit
from pipeline.message import Message
from pipeline.settings.limits import LimitSettings

ALWAYS_ALLOWED = 10**9
"""So many bytes pass whatever their ratio to the container's size."""


@dataclass
class Budget:
    """What one deposited container, with all those inside it, may unpack to."""

    name: str
    packed_size: int
    limits: LimitSettings
    entries: int
    """In the package so far."""
    size: int = 0

    def check(self, entries: int = 0, size: int = 0) -> None:
        """Raise `Failure` if this many more entries or bytes would be past a limit."""
        check_count(self.entries + entries, self.limits, self.name)
        total, limits = self.size + size, self.limits
        if total > limits.unpacked_size:
            problem = Message(
                "limit-unpacked-size", "{path}: unpacks to at least {size:size}.", path=self.name, size=total
            )
            raise past_size_limit("unpacked_size", limits.unpacked_size, problem)
        if total > max(ALWAYS_ALLOWED, self.packed_size * limits.unpacked_ratio):
            problem = Message(
                "limit-unpacked-ratio",
                "{path}: is {packed_size:size}, and unpacks to at least {size:size}.",
                path=self.name,
                packed_size=self.packed_size,
                size=total,
            )
            raise past_limit("unpacked_ratio", limits.unpacked_ratio, problem)
