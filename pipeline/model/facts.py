"""Declared facts: what steps find out about a file or a package, each with a key and a type.

Facts are written into every AIP, so they are a stored format. Muniment's own and those of plug-ins are stored in one
JSON object, but are held apart in memory. A plug-in's key that is also one of ours is stored with a prefix.
"""

import json
from collections.abc import Callable, Iterable, Mapping
from enum import StrEnum
from types import NoneType, UnionType
from typing import Any, Generic, TypeVar, Union, get_args, get_origin, is_typeddict

from pipeline.errors import Failure
from pipeline.message import Message

Value = TypeVar("Value")
OWN_PREFIX = "muniment."
"""Each new fact of ours begins with this, so that it cannot take a key that a plug-in has used."""
PLUGIN_PREFIX = "plugin:"


class Change(StrEnum):
    """What a person can do to the files of a package."""

    ADDED = "added"
    EDITED = "edited"
    RENAMED = "renamed"
    REMOVED = "removed"


class Fact(Generic[Value]):
    _is_own = False

    def __init__(self, key: str, type: type[Value] | UnionType, meaning: str = "") -> None:
        self.key, self.type, self.meaning = key, type, meaning
        self._outermost = _outermost_type(type)

    def _fits(self, value: object) -> bool:
        # To Python, True is a number too.
        return isinstance(value, self._outermost) and (not isinstance(value, bool) or bool in self._outermost)

    def __repr__(self) -> str:
        return f"{self.__class__.__name__}({self.key!r})"


class FileFact(Fact[Value]):
    """A fact about one file. Set it with `package.note(file, FACT, value)`, and read it as `file[FACT]`.

    `type` is one that JSON has, such as `int` or `list[str]`. The fact is forgotten when a person makes a change
    that `reset_on` names: edits the file, or gives it another name.
    """

    def __init__(
        self,
        key: str,
        type: type[Value] | UnionType,
        meaning: str = "",
        *,
        reset_on: Iterable[Change] = (Change.EDITED,),
    ) -> None:
        super().__init__(key, type, meaning)
        self.reset_on = frozenset(reset_on)
        _RESETS[self._is_own, key] = self.reset_on


class PackageFact(Fact[Value]):
    """A fact about a whole package. Set it as `package[FACT] = value`, and read it as `package[FACT]`."""


class SharedFact(PackageFact[Value]):
    """One of our facts that plug-ins may set too. A value of another shape is the plug-in's own: we ignore it."""

    def __init__(
        self, key: str, type: type[Value], meaning: str, has_shape: Callable[[Any], bool] = lambda value: True
    ) -> None:
        super().__init__(key, type, meaning)
        self._has_shape = has_shape

    def _fits(self, value: object) -> bool:
        return super()._fits(value) and self._has_shape(value)


class OwnFacts:
    """Muniment's own facts of one kind, and the translation between them and what is stored."""

    def __init__(self) -> None:
        self.declared: dict[str, Fact[Any]] = {}

    def add(self, fact: Fact[Any]) -> None:
        if self.declared.setdefault(fact.key, fact) is not fact:
            raise ValueError(f"The fact '{fact.key}' is declared twice.")

    def stored_key(self, plugin_key: str) -> str:
        """The key under which a plug-in's fact is stored: its own, unless that is one of ours."""
        return PLUGIN_PREFIX + plugin_key if self._is_reserved(plugin_key) else plugin_key

    def join(self, own: dict[str, Any], of_plugins: Mapping[str, Any]) -> dict[str, Any]:
        """The one object that is stored."""
        if not of_plugins:
            return own
        return own | {self.stored_key(str(key)): value for key, value in of_plugins.items()}

    def split(self, stored: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """Our facts, and those of plug-ins under the keys that they gave.

        A value that has our key but another type is a plug-in's, from a release that did not keep the two apart.
        """
        own: dict[str, Any] = {}
        of_plugins: dict[str, Any] = {}
        for key, value in stored.items():
            if fact := self.declared.get(key):
                if fact._fits(value):
                    own[key] = value
                elif value is not None:
                    of_plugins[key] = value
            elif key.startswith(PLUGIN_PREFIX) and self._is_reserved(key):
                of_plugins[key.removeprefix(PLUGIN_PREFIX)] = value
            else:
                of_plugins[key] = value
        return own, of_plugins

    def _is_reserved(self, key: str) -> bool:
        # A key that looks like a prefixed one is prefixed again, so that no two keys are stored as one.
        while key.startswith(PLUGIN_PREFIX):
            key = key.removeprefix(PLUGIN_PREFIX)
        return key in self.declared or key.startswith(OWN_PREFIX)


OF_FILES = OwnFacts()
OF_PACKAGES = OwnFacts()
IN_JOURNAL = OwnFacts()
_RESETS: dict[tuple[bool, str], frozenset[Change]] = {}
"""The changes that reset each file fact, by whether it is ours and by its key."""


class OwnFileFact(FileFact[Value]):
    _is_own = True

    def __init__(
        self, key: str, type: type[Value] | UnionType, meaning: str, *, reset_on: Iterable[Change] = (Change.EDITED,)
    ) -> None:
        super().__init__(key, type, meaning, reset_on=reset_on)
        OF_FILES.add(self)


class OwnPackageFact(PackageFact[Value]):
    _is_own = True

    def __init__(self, key: str, type: type[Value] | UnionType, meaning: str) -> None:
        super().__init__(key, type, meaning)
        OF_PACKAGES.add(self)


class JournalFact(Fact[Value]):
    """One of our facts that must outlast a crash and a lost catalog. It is set by `package.remember`, at once."""

    _is_own = True

    def __init__(self, key: str, type: type[Value] | UnionType, meaning: str) -> None:
        super().__init__(key, type, meaning)
        IN_JOURNAL.add(self)


def read_stored(stored: Mapping[str, Any], fact: Fact[Value]) -> Value | None:
    """One of Muniment's facts from a stored object, such as an inventory's header. None if it is not there."""
    value: Value | None = stored.get(fact.key)
    return value if fact._fits(value) else None


def store_package_facts(facts: Mapping[Any, Any]) -> dict[str, Any]:
    """The object that is stored for these values, each under a `PackageFact` or a plug-in's plain key."""
    own: dict[str, Any] = {}
    of_plugins: dict[str, Any] = {}
    for key, value in facts.items():
        if isinstance(key, PackageFact):
            set_fact(own, of_plugins, key, value)
        else:
            of_plugins[key] = value
    require_json(of_plugins)
    return OF_PACKAGES.join(own, of_plugins)


def get_fact(own: Mapping[str, Any], of_plugins: Mapping[str, Any], fact: Fact[Value]) -> Value | None:
    if isinstance(fact, SharedFact):
        return read_stored(of_plugins, fact)
    return (own if fact._is_own else of_plugins).get(fact.key)


def set_fact(own: dict[str, Any], of_plugins: dict[str, Any], fact: Fact[Value], value: Value | None) -> None:
    """Set a fact in the one of the two that holds its kind. None removes it."""
    held = own if fact._is_own else of_plugins
    if value is None:
        held.pop(fact.key, None)
    else:
        require_type(fact, value)
        held[fact.key] = value


def after_change(facts: Mapping[str, Any], change: Change, *, own: bool) -> dict[str, Any]:
    """Those of a file's facts that outlast a change. One that was never declared is reset by an edit."""
    return {key: value for key, value in facts.items() if change not in _RESETS.get((own, key), (Change.EDITED,))}


def require_type(fact: Fact[Any], value: object) -> None:
    if not fact._fits(value):
        problem = Message(
            "fact-of-wrong-type",
            "The fact '{key}' is declared as {declared}, but the step gave it a value of the type {given}.",
            key=fact.key,
            declared=type_name(fact),
            given=type(value).__name__,
        )
        raise Failure("fact-invalid", problem)


def require_json(facts: Mapping[str, Any], path: str = "") -> None:
    """Refuse facts that the catalog and the AIP cannot hold. `path` is that of their file, if they have one."""
    for key, value in facts.items():
        try:
            json.dumps({key: value})
        except (TypeError, ValueError, RecursionError) as error:
            message = Message(
                "fact-not-json",
                "Facts are JSON: text, numbers, true and false, and lists and objects of those. "
                "The fact '{key}' was given something else.",
                key=key,
            )
            raise Failure("fact-invalid", message, [f"{path}: {error}." if path else f"{error}."]) from None


def type_name(fact: Fact[Any]) -> str:
    """Its outermost type as Python spells it, such as `list` or `bool or str`."""
    return " or ".join(kind.__name__ for kind in fact._outermost)


def _outermost_type(declared: Any) -> tuple[type, ...]:
    if get_origin(declared) in (UnionType, Union):
        members = (member for member in get_args(declared) if member is not NoneType)
        return tuple(kind for member in members for kind in _outermost_type(member))
    outermost = dict if is_typeddict(declared) else get_origin(declared) or declared
    if outermost not in (str, int, float, bool, list, dict):
        raise TypeError(f"Facts are JSON, so a fact's type is str, int, float, bool, list or dict, and not {declared}.")
    # JSON has one kind of number, so 3 is a good float.
    return (float, int) if outermost is float else (outermost,)
