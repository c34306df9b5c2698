"""Lists of names or reasons, as parameters of a message."""

from collections.abc import Sequence

from pipeline.model.message import Message


def some_of(items: Sequence[str], shown: int = 10) -> Message:
    """The first few items, and how many more there are."""
    if len(items) <= shown:
        return Message("list-whole", "{items}", items=list(items))
    return Message("list-shortened", "{items} and {more:,} more", items=list(items[:shown]), more=len(items) - shown)


def quoted(name: str) -> Message:
    """A name in quotation marks, for a list in which each name has them."""
    return Message("list-item-quoted", "'{name}'", name=name)


def joined_by_and(first: str, *others: str) -> str:
    if not others:
        return first
    return Message("list-joined-by-and", "{first} and {rest}", first=first, rest=joined_by_and(*others))
