"""Why a container cannot be unpacked. Code tells the causes apart by their types."""

from pipeline.message import Message


class UnreadableContainer(Exception):
    """The container is at fault. The message follows its name: "is protected by a password"."""

    def __init__(self, message: Message) -> None:
        super().__init__(message)
        self.message = message


class Unsupported(UnreadableContainer):
    """The container is sound as far as can be told, but this reader lacks something that it uses."""


class PasswordProtected(UnreadableContainer):
    def __init__(self) -> None:
        super().__init__(Message("container-has-password", "is protected by a password"))


class Damaged(UnreadableContainer):
    """What was read is not what the container states. `detail` says how, without the verdict."""

    def __init__(self, message: Message, detail: str) -> None:
        super().__init__(message)
        self.detail = detail


class BreaksOff(UnreadableContainer):
    """The container's end is not there."""


class PartOfASet(UnreadableContainer):
    """The container comes in several files, and they are not all there or cannot be joined."""


class NeverJoined(PartOfASet):
    """A set of a kind that is not joined, even when all its volumes are there."""


def damaged(detail: Message) -> Damaged:
    """The fault of a container that no missing end could explain."""
    return Damaged(Message("container-damaged", "is damaged: {detail}", detail=detail), detail)


def incomplete_or_damaged(detail: Message) -> Damaged:
    """The fault of a container that may only have been cut short."""
    message = Message("container-incomplete-or-damaged", "is incomplete or damaged: {detail}", detail=detail)
    return Damaged(message, detail)


def undecodable(detail: str) -> Damaged:
    """The fault of a container that a library gave up on. `detail` has the library's own words."""
    return Damaged(Message("container-undecodable", "is incomplete or damaged ({detail})", detail=detail), detail)


def cannot_unpack(feature: str) -> Unsupported:
    """The fault of a container that uses a method which no reader has."""
    return Unsupported(
        Message("container-feature-unsupported", "uses {feature}, which Muniment cannot unpack", feature=feature)
    )


def attachment_of(entry: str, attachment: str) -> Message:
    """Names an attribute or a stream that belongs to an entry, and was left in the container."""
    return Message("container-attachment-of-entry", "{attachment} of '{entry}'", attachment=attachment, entry=entry)
