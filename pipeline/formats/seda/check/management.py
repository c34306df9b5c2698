"""The management rules of a unit, or of the whole SIP, against VITAM's list of rules."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from pipeline.base.xml_text import local_name
from pipeline.formats.seda.check.codes import RULES
from pipeline.formats.seda.check.referentials import KnownRule
from pipeline.formats.seda.check.report import SipReport
from pipeline.formats.seda.check.structure import CATEGORIES, Element, text_of
from pipeline.formats.seda.check.values import Fault, date_faults
from pipeline.message import Message


@dataclass(frozen=True)
class ManagementRules:
    known: dict[str, KnownRule]
    levels: Collection[str]
    report: SipReport

    def faults(self, management: Element) -> Iterator[Fault]:
        for block in management:
            if (category := local_name(block)) in CATEGORIES:
                yield from self._category_faults(block, category)

    def _category_faults(self, block: Element, category: str) -> Iterator[Fault]:
        rule = start = ""
        for child in block:
            name, text = local_name(child), text_of(child)
            if name.endswith("Date"):
                yield from date_faults(child)
            if name == "Rule":
                rule, start = text, ""
            if name in ("Rule", "RefNonRuleId"):
                yield from self._rule_faults(text, category, blocked=name == "RefNonRuleId")
            elif name == "StartDate":
                start = text
            elif name == "HoldEndDate" and text:
                if text[:10] < start[:10]:
                    yield Fault(
                        f"{RULES}.CONSISTENCY",
                        Message(
                            "preflight-hold-ends-early",
                            "The hold {rule} ends on {date}, before it starts.",
                            rule=rule,
                            date=text,
                        ),
                    )
                elif rule in self.known and self.known[rule].duration:
                    yield Fault(
                        f"{RULES}.CONSISTENCY",
                        Message(
                            "preflight-hold-has-duration",
                            "The hold {rule} has a duration, and so takes no HoldEndDate.",
                            rule=rule,
                        ),
                    )
            elif name == "ClassificationLevel" and text not in self.levels:
                yield Fault(
                    "CHECK_CLASSIFICATION_LEVEL",
                    Message(
                        "preflight-level-unknown", "'{level}' is none of: {levels}.", level=text, levels=self.levels
                    ),
                )

    def _rule_faults(self, rule: str, category: str, blocked: bool) -> Iterator[Fault]:
        if not self.known:
            self.report.skip(
                RULES,
                Message(
                    "preflight-rules-not-given", "Whether VITAM knows the management rules: no list of rules was given."
                ),
            )
        elif rule not in self.known:
            check = f"{RULES}.{'REF_INCONSISTENCY' if blocked else 'UNKNOWN'}"
            yield Fault(
                check,
                Message(
                    "preflight-rule-unknown",
                    "'{rule}', under {category}, is not in the list of rules.",
                    rule=rule,
                    category=category,
                ),
            )
        elif (own := self.known[rule].category).lower() != category.lower():
            check = f"{RULES}.{'REF_INCONSISTENCY' if blocked else 'CONSISTENCY'}"
            yield Fault(
                check,
                Message(
                    "preflight-rule-of-other-category",
                    "'{rule}' is used under {category}, and its category is {own}.",
                    rule=rule,
                    category=category,
                    own=own,
                ),
            )
