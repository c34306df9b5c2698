"""The rules for the text and the dates in a unit's or an object's metadata."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from lxml import etree

from pipeline.base.xml_text import local_name
from pipeline.formats.seda.check.codes import INVALID_UNIT
from pipeline.formats.seda.check.structure import Element, text_of
from pipeline.formats.seda.check.unsafe import MAX_BYTES, SUSPECT, doubtful_part, unsafe_part
from pipeline.message import Message

_FULL_DATE = re.compile(r"(\d{4}-\d\d-\d\d)(?:T(\d\d:\d\d:\d\d)(?:\.(\d{1,6}))?)?(?:Z|[+-]\d\d:\d\d)?")
_MAY_BE_LONG = {"TextContent"}


class Fault(NamedTuple):
    check: str
    detail: str
    certain: bool = True


def text_faults(block: Element, unsafe: str, too_long: str) -> list[Fault]:
    """Markup and overlong values anywhere in `block`, under the two codes given."""
    whole = etree.tostring(block, method="text", encoding=str, with_tail=False)
    if len(whole) * 4 < MAX_BYTES and not SUSPECT.search(whole):
        return []
    faults = []
    repeats: dict[tuple[Element | None, str, str], list[str]] = {}
    for leaf in block.iter():
        if leaf.text and len(leaf) == 0:
            name, language = local_name(leaf), leaf.get("{http://www.w3.org/XML/1998/namespace}lang", "")
            repeats.setdefault((leaf.getparent(), name, language), []).append(leaf.text)
            if (size := len(leaf.text.encode())) >= MAX_BYTES and name not in _MAY_BE_LONG:
                faults.append(
                    Fault(
                        too_long,
                        Message(
                            "preflight-value-too-long",
                            "{name} has {size:,} bytes, and may have {limit:,}.",
                            name=name,
                            size=size,
                            limit=MAX_BYTES - 1,
                        ),
                    )
                )
    for (_, name, _), texts in repeats.items():
        together = '","'.join(texts)  # VITAM tests the values of a repeated element as one JSON list.
        if part := unsafe_part(together):
            faults.append(
                Fault(
                    unsafe,
                    Message(
                        "preflight-markup",
                        "{name} holds '{part}', which VITAM takes for markup.",
                        name=name,
                        part=part[:80],
                    ),
                )
            )
        elif part := doubtful_part(together):
            faults.append(
                Fault(
                    unsafe,
                    Message(
                        "preflight-maybe-markup",
                        "{name} holds '{part}', which VITAM may take for markup.",
                        name=name,
                        part=part,
                    ),
                    False,
                )
            )
    return faults


def moment(element: Element | None) -> str:
    """A full date in a form that sorts, or "". VITAM drops an offset without converting it."""
    found = _FULL_DATE.fullmatch(text_of(element))
    return f"{found[1]}T{found[2] or '00:00:00'}.{found[3] or '':0<6}" if found else ""


def date_faults(element: Element) -> Iterator[Fault]:
    name, text = local_name(element), text_of(element)
    if not text:
        return
    if not (found := _FULL_DATE.fullmatch(text)):
        yield Fault(
            "CHECK_UNIT_SCHEMA",
            Message(
                "preflight-date-partial",
                "{name} is '{text}', which is not a full date such as 2024-01-31.",
                name=name,
                text=text,
            ),
        )
    elif not found[2] and text >= "9000":
        yield Fault(
            INVALID_UNIT,
            Message(
                "preflight-year-too-late", "{name} is '{text}'. The year must be below 9000.", name=name, text=text
            ),
        )
    elif len((found[3] or "").rstrip("0")) > 3:
        yield Fault(
            INVALID_UNIT,
            Message(
                "preflight-date-too-precise",
                "{name} is '{text}'. Its seconds may have 3 decimals at most.",
                name=name,
                text=text,
            ),
        )
