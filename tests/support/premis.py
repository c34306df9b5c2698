"""Reads the agents of PREMIS events from an AIP's METS, with none of Muniment's code."""

from tests.support.outputs import mets


def agents_by_file(package, event_type, scheme):
    """By each file's original name, the (identifier, role) of the agents of this scheme on its events of one type.

    Fails if an event links to an agent that its amdSec does not describe. A removed file is named by its event's note.
    """
    found = {}
    for section in mets(package).iterfind("{*}amdSec"):
        described = {value.text for value in section.iterfind(".//{*}agentIdentifierValue")}
        name = (section.findtext(".//{*}originalName") or "").rpartition("Directory%")[2]
        for event in section.iterfind(".//{*}event"):
            if event.findtext("{*}eventType") == event_type:
                agents = found.setdefault(name or event.findtext(".//{*}eventOutcomeDetailNote"), [])
                for link in event.iterfind("{*}linkingAgentIdentifier"):
                    identifier = link.findtext("{*}linkingAgentIdentifierValue")
                    assert identifier in described
                    if link.findtext("{*}linkingAgentIdentifierType") == scheme:
                        agents.append((identifier, link.findtext("{*}linkingAgentRole")))
    return found


def people(package, event_type):
    return agents_by_file(package, event_type, "user name")
