"""Archivematica's `processingMCP.xml`: preset answers to its workflow's questions, each named by a UUID."""

from typing import Literal

from pipeline.base.xml_text import parse_xml
from pipeline.errors import FileProblem
from pipeline.message import Message

NAME = "processingMCP.xml"
Approval = Literal["approve-transfer", "create-sip", "approve-normalization"]

_MEANINGS = {
    "6953950b-c101-4f4c-a0c3-0cd0684afe5e": "approve-transfer",
    "f3caceff-5ad5-4bad-b98c-e73f8cd03450": "approve-transfer",
    "c75ef451-2040-4511-95ac-3baa0f019b48": "approve-transfer",
    "167dc382-4ab1-4051-8e22-e7f1c1bf3e6f": "approve-transfer",
    "61cfa825-120e-4b17-83e6-51a42b67d969": "create-sip",
    "1e0df175-d56d-450d-8bee-7df1dc7ae815": "approve-normalization",
    "612e3609-ce9a-4df6-a9a3-63d634d2d934": "no-access-copies",
    "fb7a326e-1e50-4b48-91b9-4917ff8d0ae8": "no-preservation-copies",
    "89cb80dd-0636-464f-930d-57b61e3928b2": "no-normalization",
    "e8544c5e-9cbb-4b8f-a68b-6d9b4d7f7362": "no-normalization",
    "6eb8ebe7-fab3-4e4c-b9d7-14de17625baa": "no-upload",
    "3572f844-5e69-4000-a24b-4e32d3487f82": "no-upload",  # To ArchivesSpace.
    "526eded3-2280-4f10-ac86-eff6c464cc81": "no-upload",  # To CONTENTdm.
    "79f1f5af-7694-48a4-b645-e42790bbf870": "no-extraction",
    "77355172-b437-4324-9dcc-e2607ad27cb1": "no-virus-scan",
    "697c0883-798d-4af7-b8b6-101c7f709cd5": "no-virus-scan",
    "63767e4b-9ce8-4fe2-8724-65cc1f763de0": "no-virus-scan",
    "7f5244fe-590b-4e38-beaf-0cf1ccb9e71b": "no-virus-scan",
}


def read_choices(data: bytes, name: str) -> list[str]:
    """The answers that mean something here. Raises FileProblem."""
    root = parse_xml(data, name)
    if str(root.tag).rpartition("}")[2] != "processingMCP":
        cause = Message("processing-choices-wrong-root", "its root element is not processingMCP.")
        raise FileProblem(name, root.sourceline, cause)
    answers = ((chain.text or "").strip().lower() for chain in root.iterfind(".//{*}preconfiguredChoice/{*}goToChain"))
    return sorted({_MEANINGS[answer] for answer in answers if answer in _MEANINGS})
