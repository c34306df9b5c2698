"""Refusing, when a step ends, the facts that could not be stored or that would mislead a later step."""

from pipeline.engine.step.draft import Draft
from pipeline.engine.step.package import Package
from pipeline.errors import Failure
from pipeline.message import Message
from pipeline.model.facts import require_json
from pipeline.model.package_facts import SHARED_WITH_PLUGINS, HasFacts


def require_storable_facts(package: Package, draft: Draft, before: HasFacts, of_every_file: bool) -> None:
    """Raise a Failure unless the plain facts are JSON, and none has taken the place of one that we share.

    `of_every_file` is for a plug-in's step, which may have written to `file.facts` behind the draft's back.
    """
    require_json(package.facts)
    for file in draft.entries if of_every_file else (*draft.changed, *draft.entries[draft.saved :]):
        if file.facts:
            require_json(file.facts, file.path)
    for fact in SHARED_WITH_PLUGINS:
        if before[fact] and fact not in package and package.facts.get(fact.key):
            problem = Message(
                "shared-fact-overwritten",
                "The step put something else in the place of the fact '{key}', which later steps need. "
                "To Muniment that key means: {meaning} Have the plug-in use a key of its own.",
                key=fact.key,
                meaning=fact.meaning,
            )
            raise Failure("fact-invalid", problem)
