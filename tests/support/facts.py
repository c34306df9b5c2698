"""Muniment's own facts, as the tests pin them."""

from pipeline.model import file_facts, package_facts
from pipeline.model.facts import IN_JOURNAL, OF_FILES, OF_PACKAGES, type_name

DECLARING_MODULES = (file_facts, package_facts)
PLACES = {"file": OF_FILES, "package": OF_PACKAGES, "journal": IN_JOURNAL}


def declared_facts():
    """A line for each, such as `file scanned: bool`."""
    facts = [(place, fact) for place, own in PLACES.items() for fact in own.declared.values()]
    facts += [("package", fact) for fact in package_facts.SHARED_WITH_PLUGINS]
    return {f"{place} {fact.key}: {type_name(fact)}" for place, fact in facts}
