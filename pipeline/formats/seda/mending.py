"""Making a description acceptable to VITAM where that loses nothing, and saying so where it cannot be done."""

import re
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime

from pipeline.base.names import legible
from pipeline.base.text import readable
from pipeline.errors import suggestion
from pipeline.formats.metadata.table import iso_date
from pipeline.formats.seda.check.unsafe import doubtful_part, unsafe_part
from pipeline.formats.seda.elements import CATEGORIES, MODEL, OF_ONE_RULE, Element, arrange, children_of
from pipeline.formats.seda.remarks import Remarks, some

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
    """Look-alikes stand in for what VITAM takes for markup: `<`, `>` and an entity's `&`."""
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
                self._refuse(place, f"{name} is over {MAX_BYTES:,} bytes long. Shorten it, or deposit it as a file.")
        for tag, leaves in together.items():
            if unsafe_part(text := " ".join(str(leaf.text) for leaf in leaves)) or doubtful_part(text):
                self.altered.append(f"{place} ({tag})")
                for leaf in leaves:
                    leaf.text = without_markup(str(leaf.text))
        start, end = (element.findtext(f"Content/{name}") for name in ("StartDate", "EndDate"))
        if start and end and end[:10] < start[:10]:
            self._refuse(place, f"its EndDate, {end}, is before its StartDate, {start}.")

    def conclude(self) -> None:
        if self.altered:
            self.remarks.warnings.append(
                f"VITAM refuses text that looks like markup, so look-alikes stand in for <, > and & in the SIP: "
                f"{some(self.altered)}. The AIP keeps the text as it was deposited."
            )
        if self.garbled:
            self.remarks.warnings.append(
                f"The SIP shows \ufffd for a control character, or one that was lost on saving: {some(self.garbled)}."
            )
        if self.custom:
            self.remarks.warnings.append(
                f"SEDA {self.version} has no {some(sorted(self.custom), 20)}. VITAM takes such elements as extensions, "
                "and other systems may not. Check their spelling, and seda.version."
            )

    def _refuse(self, place: str, cause: str) -> None:
        self.remarks.refusals.append(f"{place}: {cause}")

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
                    self._refuse(place, f"SEDA {self.version} has no {name} in {kind}. {suggestion(name, known)}")
            elif name in MODEL and not len(child):
                self._refuse(place, f"{name} holds other elements, not text. Use one such as {_example(name)}.")
            elif name in MODEL:
                self._mend_children(child, place)
            elif not len(child):
                self._mend_value(kind, child, place)
        counts = Counter(child.tag for child in parent)
        for name, rule in known.items():
            if rule.required and not counts[name]:
                self._refuse(place, f"its {kind} needs a {name}.")
            elif counts[name] > 1 and not rule.repeats:
                self._refuse(place, f"its {kind} can have only one {name}.")
        if kind in CATEGORIES and counts["StartDate"] > counts["Rule"]:
            self._refuse(place, f"its {kind} has a StartDate with no Rule.")
        for name in ("Title", "Description") if kind == "Content" else ():
            _join_same_language(parent, name)

    def _mend_value(self, kind: str, leaf: Element, place: str) -> None:
        name, text = str(leaf.tag), str(leaf.text).strip()
        if language := leaf.attrib.pop("lang", ""):
            leaf.set(XML_LANG, language)
        choices = (_CHOICES.get(name) or _CHOICES.get(f"{kind}/{name}") or "").split(",")
        mended: str | None
        if name.endswith(("Date", "DateTime")):
            mended = vitam_date(text, day_only=kind in CATEGORIES or name in ("BirthDate", "DeathDate"))
            wanted = "a whole date before the year 9000, such as 2024-12-31"
        elif name in _FLAGS:
            mended, wanted = _TRUTHS.get(text.lower()), "true or false"
        elif any(choices):
            mended = next((choice for choice in choices if choice.lower() == text.lower()), None)
            wanted = f"one of {', '.join(choices)}"
        else:
            return
        leaf.text = mended or text
        if mended is None:
            self._refuse(place, f"{name} is '{text[:80]}', and must be {wanted}.")


def _example(parent: str) -> str:
    names = list(MODEL[parent])
    return f"{parent}.{'Rule' if parent in CATEGORIES else 'FullName' if 'FullName' in names else names[0]}"


def _join_same_language(content: Element, name: str) -> None:
    """VITAM keeps one for each language, and would drop the others."""
    first: dict[str, Element] = {}
    for element in content.findall(name):
        kept = first.setdefault(element.get(XML_LANG, ""), element)
        if kept is not element:
            kept.text = (" ; " if name == "Title" else "\n").join((kept.text or "", element.text or ""))
            content.remove(element)
