"""Writing Dublin Core: the blank form for staff, and the descriptive sections of the METS."""

NAMESPACES = 'xmlns:dc="http://purl.org/dc/elements/1.1/" xmlns:dcterms="http://purl.org/dc/terms/"'
_ELEMENTS = (
    *("title", "creator", "subject", "description", "publisher", "contributor", "date", "type"),
    *("format", "identifier", "source", "language", "relation", "coverage", "rights"),
)
TEMPLATE = (
    '<?xml version="1.0" encoding="UTF-8"?>\n'
    "<!-- This describes the whole package. Write between the tags, and repeat a line for a second value.\n"
    "     What stays empty is left out. Write &amp; for an ampersand, and &lt; for a less-than sign. -->\n"
    f"<dcterms:dublincore {NAMESPACES}>\n"
    + "".join(f"  <dc:{name}></dc:{name}>\n" for name in _ELEMENTS)
    + "</dcterms:dublincore>\n"
)
