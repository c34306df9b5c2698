"""The part of the SEDA schemas that is checked without them: which elements go where, and the plainest values."""

import re
from datetime import date
from functools import lru_cache
from typing import Any, NamedTuple

from lxml import etree

from pipeline.base.xml_text import local_name
from pipeline.formats.seda.check.codes import NOT_VALID
from pipeline.formats.seda.check.report import SipReport
from pipeline.message import Message

Element = etree._Element
Children = dict[str, Element]

CATEGORIES = tuple(f"{k}Rule" for k in "Storage Appraisal Access Dissemination Reuse Classification Hold".split())
UNIT_DATES = tuple(f"{k}Date" for k in "Created Transacted Acquired Sent Received Registered Start End".split())

_INHERITANCE = "(PreventInheritance | RefNonRuleId+)?"
_RULES = f"(Rule StartDate?)* {_INHERITANCE}"
_OBJECT = (
    "DataObjectProfile? DataObjectSystemId? DataObjectGroupSystemId? Relationship* "
    "(DataObjectGroupReferenceId | DataObjectGroupId)? DataObjectVersion? "
    "PersistentIdentifier* DataObjectUse? DataObjectNumber?"
)
_MANAGEMENT = (
    "StorageRule? AppraisalRule? AccessRule? DisseminationRule? ReuseRule? ClassificationRule? LogBook? "
    "NeedAuthorization? HoldRule? UpdateOperation? ANY*"
)
# ANY is the wildcard of VITAM's own schemas: an element that the model does not name.
_MODELS = {
    "ArchiveTransfer": "Comment* Date MessageIdentifier Signature? ArchivalAgreement? CodeListVersions "
    "DataObjectPackage? RelatedTransferReference* TransferRequestReplyIdentifier? ArchivalAgency TransferringAgency",
    "ArchivalAgency": "Identifier OrganizationDescriptiveMetadata?",
    "TransferringAgency": "Identifier OrganizationDescriptiveMetadata?",
    "CodeListVersions": "ANY*",
    "DataObjectPackage": "(DataObjectGroup | BinaryDataObject | PhysicalDataObject)* "
    "DescriptiveMetadata ManagementMetadata",
    "DataObjectGroup": "(BinaryDataObject | PhysicalDataObject)* LogBook?",
    "BinaryDataObject": f"{_OBJECT} ((Attachment | Uri)? MessageDigest)? Size? Compressed? FormatIdentification? "
    "FileInfo? Metadata? OtherMetadata?",
    "PhysicalDataObject": f"{_OBJECT} PhysicalId? PhysicalDimensions? ANY*",
    "FormatIdentification": "FormatLitteral? MimeType? FormatId? Encoding?",
    "FileInfo": "Filename CreatingApplicationName? CreatingApplicationVersion? DateCreatedByApplication? "
    "CreatingOs? CreatingOsVersion? LastModified?",
    "DescriptiveMetadata": "ArchiveUnit*",
    "ArchiveUnit": "ArchiveUnitRefId | ArchiveUnitProfile? Management? Content "
    "(ArchiveUnit | DataObjectReference | ANY)*",
    "DataObjectReference": "DataObjectReferenceId | DataObjectGroupReferenceId",
    "Content": "DescriptionLevel? Title* FilePlanPosition* SystemId* OriginatingSystemId* "
    "ArchivalAgencyArchiveUnitIdentifier* OriginatingAgencyArchiveUnitIdentifier* "
    "TransferringAgencyArchiveUnitIdentifier* Description* CustodialHistory? Type? DocumentType? Language* "
    "DescriptionLanguage? Status? Version? Tag* Keyword* Coverage? OriginatingAgency? SubmissionAgency? Agent* "
    "AuthorizedAgent* Writer* Addressee* Recipient* Transmitter* Sender* Source? RelatedObjectReference? CreatedDate? "
    "TransactedDate? AcquiredDate? SentDate? ReceivedDate? RegisteredDate? StartDate? EndDate? (Event | ANY)*",
    "Management": _MANAGEMENT,
    "ManagementMetadata": "ArchivalProfile? ServiceLevel? AcquisitionInformation? LegalStatus? "
    f"OriginatingAgencyIdentifier? SubmissionAgencyIdentifier? {_MANAGEMENT}",
    "UpdateOperation": "(SystemId | ArchiveUnitIdentifierKey) ToDelete? FullUpdate?",
    "ArchiveUnitIdentifierKey": "MetadataName MetadataValue",
    "StorageRule": f"{_RULES} FinalAction",
    "AppraisalRule": f"{_RULES} FinalAction",
    "AccessRule": _RULES,
    "DisseminationRule": _RULES,
    "ReuseRule": _RULES,
    "ClassificationRule": f"(Rule StartDate?)* ClassificationAudience? {_INHERITANCE} ClassificationLevel "
    "ClassificationOwner ClassificationReassessingDate? NeedReassessingAuthorization?",
    "HoldRule": "(Rule StartDate? HoldEndDate? HoldOwner? HoldReassessingDate? HoldReason? PreventRearrangement?)* "
    f"{_INHERITANCE}",
}
_SINCE = {
    ("CodeListVersions", "HoldRuleCodeListVersion"): "2.2",
    ("BinaryDataObject", "DataObjectProfile"): "2.2",
    **{("BinaryDataObject", name): "2.3" for name in ("PersistentIdentifier", "DataObjectUse", "DataObjectNumber")},
}
_READ_APART = {"ArchiveUnit", "DataObjectGroup", "BinaryDataObject", "PhysicalDataObject"}
"""The reader hands these over one by one, and empties them."""

NAME = re.compile(r"[^\W\d][\w.\u00b7\u0300-\u036f-]*")
_ZONE = r"(Z|[+-]\d\d:\d\d)?"
_DAY = r"-?\d{4,}-\d\d-\d\d"
_TIME = r"T(([01]\d|2[0-3]):[0-5]\d:[0-5]\d|24:00:00)(\.\d+)?"
_Value = tuple[re.Pattern[str], str]
_DATE_TIME = (
    re.compile(_DAY + _TIME + _ZONE),
    Message("preflight-wants-date-time", "a date and time such as 2024-01-31T12:00:00"),
)
_RULE_DATE = re.compile(f"({_DAY}{_ZONE})?"), Message("preflight-wants-date", "a date such as 2024-01-31")
_ANY_DATE = re.compile(rf"({_DAY}({_TIME})?|-?\d{{4,}}(-\d\d)?|--\d\d(-\d\d)?|---\d\d){_ZONE}"), _RULE_DATE[1]
_ID = NAME, Message("preflight-wants-id", "an id, which starts with a letter and has no blank")
_FILLED = re.compile(".+", re.DOTALL), Message("preflight-wants-text", "filled in")


def _one_of(words: str) -> _Value:
    return re.compile(words.replace(", ", "|")), Message("preflight-wants-one-of", "one of {words}", words=words)


_LEVELS = "Fonds, Subfonds, Class, Collection, Series, Subseries, RecordGrp, SubGrp, File, Item, OtherLevel"
_VALUES: dict[tuple[str, str], _Value] = {
    ("ArchiveTransfer", "Date"): _DATE_TIME,
    ("ArchiveTransfer", "MessageIdentifier"): _FILLED,
    ("BinaryDataObject", "Size"): (
        re.compile(r"\+?0*[1-9][0-9]*"),
        Message("preflight-wants-size", "above 0. Leave it out for an empty file"),
    ),
    ("BinaryDataObject", "DataObjectGroupId"): _ID,
    ("FileInfo", "LastModified"): _DATE_TIME,
    ("FileInfo", "DateCreatedByApplication"): _DATE_TIME,
    ("ArchiveUnit", "ArchiveUnitRefId"): _ID,
    ("DataObjectReference", "DataObjectReferenceId"): _ID,
    ("DataObjectReference", "DataObjectGroupReferenceId"): _ID,
    ("Content", "DescriptionLevel"): _one_of(_LEVELS),
    ("ManagementMetadata", "LegalStatus"): _one_of("Public Archive, Private Archive, Public and Private Archive"),
    ("StorageRule", "FinalAction"): _one_of("RestrictAccess, Transfer, Copy"),
    ("AppraisalRule", "FinalAction"): _one_of("Keep, Destroy"),
    ("HoldRule", "HoldEndDate"): _RULE_DATE,
    **{("Content", name): _ANY_DATE for name in UNIT_DATES},
    **{(category, "StartDate"): _RULE_DATE for category in CATEGORIES},
    **{(category, "PreventInheritance"): _one_of("true, false, 1, 0") for category in CATEGORIES},
}
_DATES = (_DATE_TIME, _RULE_DATE, _ANY_DATE)


def text_of(element: Element | None) -> str:
    return "" if element is None else (element.text or "").strip()


def line_of(manifest: str, line: int | None, element: str | None = None) -> str:
    """A line of the manifest, and the element there, as a finding's place."""
    if element is None:
        return Message("preflight-place-line", "{manifest} line {line}", manifest=manifest, line=line)
    return Message(
        "preflight-place-element", "{manifest} line {line}, {element}", manifest=manifest, line=line, element=element
    )


class _ChildrenPlan(NamedTuple):
    fault: str
    keys: tuple[str, ...]
    """Under which each child is found, last first: of several with one name, the first must win."""
    values: tuple[tuple[int, _Value, bool], ...]
    """The children whose text has a form, and whether that is a date."""
    nested: tuple[tuple[int, str], ...]


@lru_cache(maxsize=2048)
def _plan_for(parent: str, inner: bool, tags: tuple[Any, ...], namespace: str) -> _ChildrenPlan:
    """What to do with these children. A big manifest repeats a handful of layouts."""
    names = [tag.removeprefix(f"{{{namespace}}}") if tag.startswith("{") else f"{{}}{tag}" for tag in tags]
    values = [(at, _VALUES[parent, name]) for at, name in enumerate(names) if (parent, name) in _VALUES]
    nested = [(at, name) for at, name in enumerate(names) if name in _MODELS and name not in _READ_APART]
    return _ChildrenPlan(
        _fault(parent, names, namespace),
        tuple(f"{parent}/{name}" if inner else name for name in reversed(names)),
        tuple((at, value, value in _DATES) for at, value in values),
        () if parent == "Content" else tuple(nested),
    )


def _fault(parent: str, names: list[str], namespace: str) -> str:
    """What is wrong with these children of `parent`, in this order. Empty if nothing is."""
    for name in names:
        if (since := _SINCE.get((parent, name), "")) > namespace[-3:]:
            return Message(
                "preflight-element-too-new",
                "{parent} holds {name}, which came with SEDA {version}.",
                parent=parent,
                name=name,
                version=since,
            )
    model = _MODELS[parent]
    words, pattern = re.findall(r"\w+", model), re.sub(r"\w+", r"(?:\g<0>,)", model).replace(" ", "")
    if re.fullmatch(pattern, "".join(f"{name if name in words else 'ANY'}," for name in names)):
        return ""
    if "ANY" not in words and (strange := next((name for name in names if name not in words), None)):
        return Message("preflight-element-not-allowed", "{parent} may not hold {name}.", parent=parent, name=strange)
    if parent == "Content":
        model = " ".join(word for word in model.split() if word.strip("(?*") in names) + " ANY"
    wanted = model.replace("ANY", "others")
    held = list(dict.fromkeys(names)) or Message("preflight-holds-nothing", "nothing")
    return Message(
        "preflight-elements-wrong",
        "{parent} holds {held}. It must hold, in this order (? optional, * repeatable): {wanted}",
        parent=parent,
        held=held,
        wanted=wanted,
    )


@lru_cache(maxsize=2048)
def _is_a_day(text: str) -> bool:
    if not (day := re.match(r"(\d{4})-(\d\d)-(\d\d)", text)):
        return True
    try:
        date(*map(int, day.groups()))
    except ValueError:
        return False
    return True


class Structure:
    def __init__(self, namespace: str, manifest: str, report: SipReport) -> None:
        self._namespace, self._manifest, self._report = namespace, manifest, report

    def place(self, element: Element, label: str = "") -> str:
        """Where an element is, for a person: its line, its name, its id and `label`."""
        identity = f" {element.get('id')}" if element.get("id") else ""
        shown = f" ({label[:120]})" if label else ""
        return line_of(self._manifest, element.sourceline, f"{local_name(element)}{identity}{shown}")

    def verify(self, element: Element, name: str, found: Children | None = None) -> Children:
        """Check an element and what it holds. Returns the first child of each name, and `Child/Grandchild` below."""
        children = element[:]
        tags: tuple[Any, ...] = tuple([child.tag for child in children])
        plan = _plan_for(name, found is not None, tags, self._namespace)
        found = {} if found is None else found
        found.update(zip(plan.keys, reversed(children), strict=True))
        if plan.fault:
            self._report.refuse(NOT_VALID, self.place(element), plan.fault)
        for at, (form, wanted), is_date in plan.values:
            text = (children[at].text or "").strip()
            if not form.fullmatch(text) or (is_date and not _is_a_day(text[:10])):
                self._report.refuse(
                    NOT_VALID,
                    self.place(children[at]),
                    Message(
                        "preflight-value-wrong",
                        "It is '{value}', and must be {wanted}.",
                        value=text[:80],
                        wanted=wanted,
                    ),
                )
        for at, child_name in plan.nested:
            self.verify(children[at], child_name, found)
        return found
