"""A small SIP that VITAM accepts, to be spoilt in one way at a time."""

import hashlib
import json
import zipfile

from tests.support.vitam_archive import AGENCIES, CONTRACT

TEXT = b"Dear A\n"
DIGEST = hashlib.sha256(TEXT).hexdigest()
GUID = "aeaqaaaaaahmtusqabktwaldc34sm5yaaaaq"
OBJECT = (
    '<BinaryDataObject id="o1"><DataObjectVersion>BinaryMaster_1</DataObjectVersion><Uri>content/a.txt</Uri>'
    f'<MessageDigest algorithm="SHA-256">{DIGEST}</MessageDigest><Size>7</Size>'
    "<FormatIdentification><FormatId>x-fmt/111</FormatId></FormatIdentification>"
    "<FileInfo><Filename>a.txt</Filename></FileInfo></BinaryDataObject>"
)
REFERENCE = "<DataObjectReference><DataObjectGroupReferenceId>g1</DataObjectGroupReferenceId></DataObjectReference>"
MANIFEST = f"""<?xml version="1.0" encoding="UTF-8"?>
<ArchiveTransfer xmlns="fr:gouv:culture:archivesdefrance:seda:v2.1">
<Date>2024-01-31T12:00:00</Date><MessageIdentifier>m1</MessageIdentifier>
<ArchivalAgreement>IC-1</ArchivalAgreement><CodeListVersions/>
<DataObjectPackage>
<DataObjectGroup id="g1">{OBJECT}</DataObjectGroup>
<DescriptiveMetadata>
<ArchiveUnit id="top"><Content><DescriptionLevel>RecordGrp</DescriptionLevel><Title>Letters</Title></Content>
<ArchiveUnit id="leaf"><Content><DescriptionLevel>Item</DescriptionLevel><Title>To A</Title></Content>{REFERENCE}</ArchiveUnit>
</ArchiveUnit>
</DescriptiveMetadata>
<ManagementMetadata><OriginatingAgencyIdentifier>TOWN</OriginatingAgencyIdentifier></ManagementMetadata>
</DataObjectPackage>
<ArchivalAgency><Identifier>TOWN</Identifier></ArchivalAgency>
<TransferringAgency><Identifier>TOWN</Identifier></TransferringAgency>
</ArchiveTransfer>
"""  # noqa: E501


def make_sip(path, edits=(), entries=None):
    """`edits` maps a piece of the manifest to what replaces it; `entries` maps a name to bytes, or None to drop it."""
    manifest = MANIFEST
    for old, new in dict(edits).items():
        assert old in manifest, old
        manifest = manifest.replace(old, new, 1)
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in ({"manifest.xml": manifest, "content/a.txt": TEXT} | (entries or {})).items():
            if data is not None:
                archive.writestr(name, data)
    return path


def make_referentials(folder, others=(), **contract):
    folder.mkdir(exist_ok=True)
    (folder / "agencies.csv").write_text("Identifier,Name,Description\nTOWN,Town hall,\n")
    (folder / "rules.csv").write_text(
        "RuleId,RuleType,RuleValue,RuleDescription,RuleDuration,RuleMeasurement\n"
        "ACC-1,AccessRule,Open,,0,YEAR\nAPP-1,AppraisalRule,Keep,,5,YEAR\n"
        "HOL-1,HoldRule,Lawsuit,,,\nHOL-2,HoldRule,Audit,,1,YEAR\n"
    )
    (folder / "exports.json").write_text(json.dumps([{"Identifier": "IC-1", "Status": "ACTIVE"} | contract, *others]))
    return folder


def vitam_header():
    """The edits that give the SIP an agency and a contract that the stand-in knows."""
    return {"IC-1": CONTRACT, ">TOWN</Originating": f">{AGENCIES[1]}</Originating"}
