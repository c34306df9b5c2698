"""SEDA elements that people wrote: reading them, and putting them in the order that the schema demands.

They are held in no namespace, and take the manifest's when they are written into it.
"""

import re

from lxml import etree

from pipeline.base.xml_text import parse_xml
from pipeline.errors import FileProblem
from pipeline.message import Message

Element = etree._Element
NAMESPACE = "fr:gouv:culture:archivesdefrance:seda:v"
CATEGORIES = "StorageRule AppraisalRule AccessRule DisseminationRule ReuseRule ClassificationRule HoldRule".split()
OF_ONE_RULE = "Rule StartDate HoldEndDate HoldOwner HoldReassessingDate HoldReason PreventRearrangement".split()
AGENTS = "Agent AuthorizedAgent Writer Addressee Recipient Transmitter Sender".split()

_MANAGEMENT = f"{' '.join(CATEGORIES[:-1])} LogBook NeedAuthorization HoldRule UpdateOperation"
_INHERITANCE = "PreventInheritance RefNonRuleId*"
_PERSON = (
    "FirstName BirthName FullName GivenName Gender BirthDate BirthPlace DeathDate DeathPlace Nationality* Corpname "
    "Identifier* Function* Activity* Position* Role* Mandate*"
)
_PLACE = "Geogname Address PostalCode City Region Country"
# * repeatable, ! required, @ from this version on.
_CHILDREN = {
    "ArchiveUnit": "ArchiveUnitProfile Management Content",
    "Management": _MANAGEMENT,
    "ManagementMetadata": "ArchivalProfile ServiceLevel AcquisitionInformation LegalStatus "
    f"OriginatingAgencyIdentifier SubmissionAgencyIdentifier {_MANAGEMENT}",
    "Content": "DescriptionLevel Title* FilePlanPosition* SystemId* OriginatingSystemId* "
    "ArchivalAgencyArchiveUnitIdentifier* OriginatingAgencyArchiveUnitIdentifier* "
    "TransferringAgencyArchiveUnitIdentifier* Description* CustodialHistory Type DocumentType Language* "
    "DescriptionLanguage Status Version Tag* Keyword* Coverage OriginatingAgency SubmissionAgency Agent*@2.2 "
    "AuthorizedAgent* Writer* Addressee* Recipient* Transmitter* Sender* Source RelatedObjectReference CreatedDate "
    "TransactedDate AcquiredDate SentDate ReceivedDate RegisteredDate StartDate EndDate DateLitteral@2.2 Event* "
    "Signature* SigningInformation@2.3 Gps OriginatingSystemIdReplyTo@2.2 TextContent*@2.2 PersistentIdentifier*@2.3",
    "CustodialHistory": "CustodialHistoryItem*! CustodialHistoryFile",
    "Keyword": "KeywordContent! KeywordReference KeywordType",
    "Coverage": "Spatial* Temporal* Juridictional*",
    "RelatedObjectReference": "IsVersionOf* Replaces* Requires* IsPartOf* References*",
    "Event": "EventIdentifier EventTypeCode EventType EventDateTime! EventDetail Outcome OutcomeDetail "
    "OutcomeDetailMessage EventDetailData LinkingAgentIdentifier*@2.2",
    "Gps": "GpsVersionID GpsAltitude GpsAltitudeRef GpsLatitude GpsLatitudeRef GpsLongitude GpsLongitudeRef "
    "GpsDateStamp",
    "FileInfo": "Filename CreatingApplicationName CreatingApplicationVersion DateCreatedByApplication CreatingOs "
    "CreatingOsVersion LastModified",
    "FormatIdentification": "FormatLitteral MimeType FormatId Encoding",
    "BinaryDataObject": "DataObjectProfile@2.2 Relationship* DataObjectVersion PersistentIdentifier*@2.3 Uri "
    "MessageDigest Size Compressed FormatIdentification FileInfo Metadata OtherMetadata",
    "PhysicalDataObject": "DataObjectProfile@2.2 Relationship* DataObjectVersion PersistentIdentifier*@2.3 "
    "PhysicalId! PhysicalDimensions",
    "PhysicalDimensions": "Width Height Depth Shape Diameter Length Thickness Weight NumberOfPage",
    "ArchiveUnitIdentifierKey": "MetadataName! MetadataValue!",
    "ClassificationRule": f"ClassificationAudience {_INHERITANCE} ClassificationLevel! ClassificationOwner! "
    "ClassificationReassessingDate NeedReassessingAuthorization",
    **dict.fromkeys(("StorageRule", "AppraisalRule"), f"{_INHERITANCE} FinalAction!"),
    **dict.fromkeys(("AccessRule", "DisseminationRule", "ReuseRule", "HoldRule"), _INHERITANCE),
    **dict.fromkeys(("OriginatingAgency", "SubmissionAgency"), "Identifier! OrganizationDescriptiveMetadata"),
    **dict.fromkeys(("BirthPlace", "DeathPlace"), _PLACE),
    **dict.fromkeys(AGENTS, _PERSON),
}


class AllowedChild:
    def __init__(self, place: int, written: str) -> None:
        marked, _, self.since = written.partition("@")
        self.place, self.name, self.repeats, self.required = place, marked.rstrip("*!"), "*" in marked, "!" in marked


MODEL = {
    parent: {child.name: child for child in map(AllowedChild, range(1000), children.split())}
    for parent, children in _CHILDREN.items()
}


def children_of(parent: str, version: str) -> dict[str, AllowedChild]:
    return {name: child for name, child in MODEL.get(parent, {}).items() if child.since <= version}


def arrange(element: Element, version: str) -> None:
    """Sort all that is below it. Unknown elements go last; each rule keeps its own dates behind it."""
    if element.tag not in MODEL:
        return
    known = children_of(str(element.tag), version)
    first = OF_ONE_RULE if element.tag in CATEGORIES else ()
    element[:] = sorted(element, key=lambda e: -1 if e.tag in first else known[e.tag].place if e.tag in known else 999)
    for child in element:
        arrange(child, version)


def read_fragments(text: str, name: str, wrapper: str) -> Element:
    """Parse elements into one named `wrapper`. They may be in it already, or be bare, as Resip saves them."""
    text = re.sub(r"\A(\s*)<\?xml[^>]*\?>", r"\1", text)
    spaces = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xmlns:xlink="http://www.w3.org/1999/xlink"'
    root = parse_xml(f"<{wrapper} {spaces}>{text}</{wrapper}>".encode("utf-8", "replace"), name)
    for element in root.iter():
        if (element.tail or "").strip() or (len(element) and (element.text or "").strip()) or (root.text or "").strip():
            cause = Message("seda-stray-text", "there is text outside the elements here. Put it in one.")
            raise FileProblem(name, element.sourceline, cause)
        element.tag = re.sub(rf"\{{{NAMESPACE}[\d.]+\}}", "", str(element.tag))
        element.tail, element.text = None, None if len(element) else element.text
    etree.cleanup_namespaces(root)
    return root[0] if len(root) == 1 and root[0].tag == wrapper else root


def ensure(parent: Element, name: str) -> Element:
    found = parent.find(name)
    return etree.SubElement(parent, name) if found is None else found


def add(parent: Element, path: str, text: str) -> Element:
    """A new element at the end of the path, of which the other parts are made only if missing."""
    *above, name = path.split("/")
    for step in above:
        parent = ensure(parent, step)
    child = etree.SubElement(parent, name)
    child.text = holdable(text)
    return child


def holdable(text: str) -> str:
    """The text without the control characters that XML lacks. A vertical tab or a form feed becomes a line break."""
    return re.sub("[\x00-\x08\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", re.sub("[\x0b\x0c]", "\n", text))


def written(element: Element | None) -> str:
    return "" if element is None else etree.tostring(element, encoding="unicode", with_tail=False)
