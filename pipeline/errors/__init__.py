"""The errors that people are shown. Each type says whose fault it is, and so whether a retry can help."""

from collections.abc import Iterable

from pipeline.message import Message, about_file


class MunimentError(Exception):
    """Something that a command reports in a sentence, without a traceback."""

    exit_status = 1


class UsageError(MunimentError):
    """A command, a setting or a workflow is wrong."""

    exit_status = 2


class Unavailable(MunimentError):
    """A server or the disk is at fault. Trying again later can help."""

    exit_status = 3


class Failure(MunimentError):
    """The package is at fault. `code` is in the catalogue; `problems` has a line for each file concerned."""

    def __init__(self, code: str, message: str, problems: Iterable[str] = ()) -> None:
        self.code, self.message, self.problems = code, message, tuple(problems)
        super().__init__(code, message, self.problems)

    def __str__(self) -> str:
        shown = 10
        more = [f"... and {len(self.problems) - shown} more."] if len(self.problems) > shown else []
        return "\n".join([self.message, *self.problems[:shown], *more])


class FileProblem(UsageError):
    """A fault in a file that a person wrote, with its line where that is known."""

    def __init__(self, file: str, line: int | None, cause: str) -> None:
        self.file, self.line, self.cause = file, line, cause
        super().__init__(file, line, cause)

    def __str__(self) -> str:
        if not self.line:
            return about_file(self.file, self.cause)
        return Message("about-line", "{path}:{line}: {message}", path=self.file, line=self.line, message=self.cause)


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known word, or lists them when none is near."""
    from difflib import get_close_matches

    choices = sorted(known)
    if near := get_close_matches(word.lower(), choices, n=1):
        return Message("did-you-mean", "Did you mean '{word}'?", word=near[0])
    if choices:
        return Message("known-words", "Known: {words}.", words=choices)
    return Message("no-known-word", "None is accepted here.")
