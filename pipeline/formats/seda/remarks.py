"""What there is to say about a deposit's description, gathered so that it is said all at once."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from pipeline.errors import FileProblem


@dataclass
class Remarks:
    problems: list[str] = field(default_factory=list)
    """No SIP can be made of it."""
    refusals: list[str] = field(default_factory=list)
    """A SIP can be made, and VITAM would refuse it."""
    warnings: list[str] = field(default_factory=list)

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Add a `FileProblem` that the block raises to `problems`, and go on after the block."""
        try:
            yield
        except FileProblem as problem:
            self.problems.append(str(problem))
