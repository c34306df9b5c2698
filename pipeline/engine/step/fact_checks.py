"""Refusing, when a step ends, the facts that could not be stored or that would mislead a later step."""

from pipeline.engine.step.draft import Draft
from pipeline.engine.step.package import Package
from pipeline.errors import Failure
from pipeline.message import Message
from pipeline.model.facts import require_json, require_type
from pipeline.model.package_facts import SHARED_WITH_PLUGINS, SIPS, SIPS_IN_OUTBOX


def require_storable_facts(package: Package, draft: Draft, of_every_file: bool) -> None:
    """Raise a Failure unless the plain facts are JSON, and those that we share with plug-ins have their types.

    `of_every_file` is for a plug-in's step, which may have written to `file.facts` behind the draft's back.
    """
    require_json(package.facts)
    for file in draft.entries if of_every_file else (*draft.changed, *draft.entries[draft.saved :]):
        if file.facts:
            require_json(file.facts, file.path)
    for fact in SHARED_WITH_PLUGINS:
        if fact in package:
            require_type(fact, package[fact])
    for fact in (SIPS, SIPS_IN_OUTBOX):
        if not all(isinstance(path, str) for path in package[fact] or []):
            raise Failure(
                "fact-invalid", Message("fact-not-paths", "The fact '{key}' is a list of texts.", key=fact.key)
            )
