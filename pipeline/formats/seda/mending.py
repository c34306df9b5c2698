"""Making a description acceptable to VITAM where that loses nothing, and saying so where it cannot be done."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime

from pipeline.base.names import legible
from pipeline.base.text import readable
from pipeline.errors import suggestion
from pipeline.formats.metadata.dates import iso_date
from pipeline.formats.seda.check.unsafe import doubtful_part, unsafe_part
from pipeline.formats.seda.elements import CATEGORIES, MODEL, OF_ONE_RULE, Element, arrange, children_of
from pipeline.formats.seda.remarks import Remarks
from pipeline.message import Message, about_file, some_of

MAX_BYTES = 32_000
XML_LANG = "{http://www.w3.org/XML/1998/namespace}lang"
_LOOK_ALIKES = str.maketrans({"<": "\u2039", ">": "\u203a", "\u2028": "\n", "\u2029": "\n", "\x7f": "\u2421"})
_ENTITY = re.compile("&(?=[a-zA-Z][a-zA-Z0-9]+;)")
_FLAGS = ("PreventInheritance", "NeedAuthorization", "NeedReassessingAuthorization", "PreventRearrangement")
_TRUTHS = dict.fromkeys(("true", "vrai", "1"), "true") | dict.fromkeys(("false", "faux", "0"), "false")
_CHOICES = {
    "DescriptionLevel": "Fonds,Subfonds,Class,Collection,Series,Subseries,RecordGrp,SubGrp,File,Item,OtherLevel",
    "LegalStatus": "Public Archive,Private Archive,Public and Private Archive",
    "StorageRule/FinalAction": "RestrictAccess,Transfer,Copy",
    "AppraisalRule/FinalAction": "Keep,Destroy",
}


def without_markup(text: str) -> str:
    """The text with look-alikes for what VITAM takes for markup: `<`, `>` and an entity's `&`."""
    return _ENTITY.sub("\uff06", text.translate(_LOOK_ALIKES))


def acceptable(name: str) -> str:
    """A file's name as VITAM takes it. The name as deposited is in the AIP."""
    text = without_markup(readable(legible(name)))
    return text if text.strip() else f"'{text}'"


def vitam_date(text: str, day_only: bool = False) -> str | None:
    """A day, or a time in UTC: VITAM drops an offset instead of applying it."""
    with suppress(ValueError, OverflowError):
        if not re.match(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d", text):
            day = date.fromisoformat(text if re.fullmatch(r"\d{4}-\d\d-\d\d", text) else iso_date(text) or "")
            return day.isoformat() if day.year < 9000 else None
        moment = datetime.fromisoformat(text)
        if moment.year >= 9000:
            return None
        if day_only:
            return moment.date().isoformat()
        plain = (moment.astimezone(UTC) if moment.tzinfo else moment).replace(tzinfo=None)
        return plain.isoformat(timespec="milliseconds" if plain.microsecond else "seconds") + "Z" * bool(moment.tzinfo)
    return None


@dataclass
class Mender:
    version: str
    remarks: Remarks
    altered: list[str] = field(default_factory=list)
    """The places where look-alikes were put."""
    garbled: list[str] = field(default_factory=list)
    custom: Counter[str] = field(default_factory=Counter)

    def mend(self, element: Element, place: str) -> None:
        """Mend and sort it in place."""
        self._mend_children(element, place)
        arrange(element, self.version)
        together = defaultdict(list)
        for leaf in (leaf for leaf in element.iter() if leaf.text):
            together[name := str(leaf.tag)].append(leaf)
            if "\ufffd" in str(leaf.text):
                self.garbled.append(f"{place} ({name})")
            if len(str(leaf.text).encode()) > MAX_BYTES:
                self._refuse(
                    place,
                    Message(
                        "seda-text-too-long",
                        "{element} is over {limit:,} bytes long. Shorten it, or deposit it as a file.",
                        element=name,
                        limit=MAX_BYTES,
                    ),
                )
        for tag, leaves in together.items():
            if unsafe_part(text := " ".join(str(leaf.text) for leaf in leaves)) or doubtful_part(text):
                self.altered.append(f"{place} ({tag})")
                for leaf in leaves:
                    leaf.text = without_markup(str(leaf.text))
        start, end = (element.findtext(f"Content/{name}") for name in ("StartDate", "EndDate"))
        if start and end and end[:10] < start[:10]:
            self._refuse(
                place,
                Message(
                    "seda-end-before-start",
                    "its EndDate, {end}, is before its StartDate, {start}.",
                    end=end,
                    start=start,
                ),
            )

    def conclude(self) -> None:
        """Add one warning for each kind of thing that was met in all that has been mended."""
        if self.altered:
            self.remarks.warnings.append(
                Message(
                    "seda-look-alikes",
                    "VITAM refuses text that looks like markup, so look-alikes stand in for <, > and & in the SIP: "
                    "{places}. The AIP keeps the text as it was deposited.",
                    places=some_of(self.altered, shown=5),
                )
            )
        if self.garbled:
            self.remarks.warnings.append(
                Message(
                    "seda-characters-lost",
                    "The SIP shows \ufffd for a control character, or one that was lost on saving: {places}.",
                    places=some_of(self.garbled, shown=5),
                )
            )
        if self.custom:
            self.remarks.warnings.append(
                Message(
                    "seda-extensions",
                    "SEDA {version} has no {elements}. VITAM takes such elements as extensions, "
                    "and other systems may not. Check their spelling, and seda.version.",
                    version=self.version,
                    elements=some_of(sorted(self.custom), 20),
                )
            )

    def _refuse(self, place: str, cause: str) -> None:
        self.remarks.refusals.append(about_file(place, cause))

    def _mend_children(self, parent: Element, place: str) -> None:
        kind = str(parent.tag)
        known = children_of(kind, self.version)
        for child in list(parent):
            name = str(child.tag)
            if not len(child) and not (child.text or "").strip():
                parent.remove(child)
            elif name not in known and not (kind in CATEGORIES and name in OF_ONE_RULE):
                if kind in ("Content", "PhysicalDataObject") or name.startswith("{"):
                    self.custom[name] += 1
                else:
                    self._refuse(
                        place,
                        Message(
                            "seda-element-unknown",
                            "SEDA {version} has no {element} in {parent}. {suggestion}",
                            version=self.version,
                            element=name,
                            parent=kind,
                            suggestion=suggestion(name, known),
                        ),
                    )
            elif name in MODEL and not len(child):
                self._refuse(
                    place,
                    Message(
                        "seda-element-holds-no-text",
                        "{element} holds other elements, not text. Use one such as {example}.",
                        element=name,
                        example=_example(name),
                    ),
                )
            elif name in MODEL:
                self._mend_children(child, place)
            elif not len(child):
                self._mend_value(kind, child, place)
        for cause in _wrong_counts(parent, self.version):
            self._refuse(place, cause)
        if kind == "Content":
            _join_same_language(parent, "Title")
            _join_same_language(parent, "Description")

    def _mend_value(self, kind: str, leaf: Element, place: str) -> None:
        name, text = str(leaf.tag), str(leaf.text).strip()
        if language := leaf.attrib.pop("lang", ""):
            leaf.set(XML_LANG, language)
        choices = (_CHOICES.get(name) or _CHOICES.get(f"{kind}/{name}") or "").split(",")
        mended: str | None
        if name.endswith(("Date", "DateTime")):
            mended = vitam_date(text, day_only=kind in CATEGORIES or name in ("BirthDate", "DeathDate"))
            wanted = Message("seda-wants-date", "a whole date before the year 9000, such as 2024-12-31")
        elif name in _FLAGS:
            mended = _TRUTHS.get(text.lower())
            wanted = Message("seda-wants-truth", "true or false")
        elif any(choices):
            mended = next((choice for choice in choices if choice.lower() == text.lower()), None)
            wanted = Message("seda-wants-choice", "one of {choices}", choices=choices)
        else:
            return
        leaf.text = mended or text
        if mended is None:
            self._refuse(
                place,
                Message(
                    "seda-value-invalid",
                    "{element} is '{value}', and must be {wanted}.",
                    element=name,
                    value=text[:80],
                    wanted=wanted,
                ),
            )


def _wrong_counts(parent: Element, version: str) -> Iterator[Message]:
    """A cause for each child that the element lacks, or has too often."""
    kind, counts = str(parent.tag), Counter(child.tag for child in parent)
    for name, rule in children_of(kind, version).items():
        if rule.required and not counts[name]:
            yield Message("seda-element-missing", "its {parent} needs a {element}.", parent=kind, element=name)
        elif counts[name] > 1 and not rule.repeats:
            yield Message("seda-element-twice", "its {parent} can have only one {element}.", parent=kind, element=name)
    if kind in CATEGORIES and counts["StartDate"] > counts["Rule"]:
        yield Message("seda-date-without-rule", "its {parent} has a StartDate with no Rule.", parent=kind)


def _example(parent: str) -> str:
    names = list(MODEL[parent])
    if parent in CATEGORIES:
        return f"{parent}.Rule"
    return f"{parent}.{'FullName' if 'FullName' in names else names[0]}"


def _join_same_language(content: Element, name: str) -> None:
    """Join the elements of this name that have one language: VITAM would keep one and drop the others."""
    first: dict[str, Element] = {}
    for element in content.findall(name):
        kept = first.setdefault(element.get(XML_LANG, ""), element)
        if kept is not element:
            kept.text = (" ; " if name == "Title" else "\n").join((kept.text or "", element.text or ""))
            content.remove(element)
