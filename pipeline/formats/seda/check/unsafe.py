"""The text that VITAM takes for markup. It looks after XML decoding, so escaping does not help."""

import re

MAX_BYTES = 32766
SUSPECT = re.compile("[<&\x7f\u2028\u2029]|]]>|-->")
"""No text without one of these is unsafe: a quick first test."""

_ATTRIBUTES = r"""(?:\s++\w++(?:\s*+=\s*+(?:"[^"]*+"|'[^']*+'|(?:[^'">\s/]|/(?!>))++))?)*+\s*+"""
_OPENING = re.compile(rf"<\w++{_ATTRIBUTES}>", re.ASCII)
_CLOSING = re.compile(r"</\w+>", re.ASCII)
_REFUSED = re.compile(
    rf"<script>|<!\[CDATA\[|<!ENTITY|(?i:</script)|]]>|[\x7f\u2028\u2029]|&[a-zA-Z][a-zA-Z0-9]++;|<\w++{_ATTRIBUTES}/>",
    re.ASCII,
)
_DOUBTFUL = re.compile("(?i:<script)|<!--|-->")


def unsafe_part(text: str) -> str | None:
    """The piece of a value that VITAM would refuse, if there is one."""
    if found := _REFUSED.search(text):
        return found[0]
    if (opening := _OPENING.search(text)) and (closing := _CLOSING.search(text, opening.end())):
        return f"{opening[0]}...{closing[0]}"
    return None


def doubtful_part(text: str) -> str | None:
    """A piece that some releases of VITAM's JSON sanitizer refuse."""
    return found[0] if (found := _DOUBTFUL.search(text)) else None
