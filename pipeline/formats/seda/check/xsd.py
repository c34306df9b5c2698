"""Validation against the XSDs in a folder. VITAM's own variants are preferred to the official ones."""

import warnings
from collections import deque
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

from lxml import etree

from pipeline.errors import UsageError
from pipeline.formats.seda.check.codes import NOT_VALID
from pipeline.formats.seda.check.container import Container
from pipeline.formats.seda.check.reading import parts
from pipeline.formats.seda.check.report import SipReport
from pipeline.formats.seda.check.structure import line_of
from pipeline.message import Message

_XSD = "{http://www.w3.org/2001/XMLSchema}"
_SHOWN = 20


def _parser() -> etree.XMLParser:
    return etree.XMLParser(resolve_entities=False, no_network=True, huge_tree=True)


def _beside(main: Path, url: str) -> Path:
    """Whatever address a schema imports, the file of that name in its folder. Nothing is fetched."""
    return main.with_name(url.rpartition("/")[2])


def find_schema(folder: Path, namespace: str) -> Path | None:
    if not folder.is_dir():
        raise UsageError(
            Message("preflight-schemas-gone", "The folder of schemas, {folder}, is not there.", folder=folder)
        )
    found = [path for depth in ("", "*/", "*/*/") for path in sorted(folder.glob(f"{depth}seda-*main.xsd"))]
    if not found:
        raise UsageError(
            Message(
                "preflight-schemas-empty",
                "{folder} holds no SEDA schema: no seda-vitam-main.xsd or seda-2.x-main.xsd.",
                folder=folder,
            )
        )
    fitting = [path for path in found if f'targetNamespace="{namespace}"'.encode() in path.read_bytes()]
    return min(fitting, key=lambda path: "vitam" not in path.name, default=None)


class _Narrowing(etree.Resolver):
    """Loads schemas with SEDA's own namespace left out of their wildcards. Only so does libxml2 compile VITAM's."""

    def __init__(self, main: Path) -> None:
        self._main = main

    def resolve(self, system_url: str | None, public_id: str | None, context: Any, /) -> Any:
        path = _beside(self._main, system_url or "")
        tree = etree.fromstring(path.read_bytes(), _parser())
        for wildcard in tree.iter(f"{_XSD}any") if path.name.startswith("seda-") else ():
            wildcard.set("namespace", "##other")
        return self.resolve_string(etree.tostring(tree), context, base_url=path.name)


@lru_cache(maxsize=3)
def _quick_schema(main: Path) -> etree.XMLSchema:
    parser = _parser()
    parser.resolvers.add(_Narrowing(main))
    try:
        return etree.XMLSchema(etree.parse(main.name, parser))
    except (etree.LxmlError, OSError) as error:
        raise UsageError(
            Message(
                "preflight-schema-unusable",
                "The schema {schema} cannot be used. The files that it includes, and xml.xsd and xlink.xsd, must be in "
                "its folder. The cause: {error}",
                schema=main,
                error=error,
            )
        ) from None


@lru_cache(maxsize=3)
def _exact_schema(main: Path) -> Any:
    import xmlschema

    with warnings.catch_warnings(action="ignore"):
        # A strict build fails on a harmless point in VITAM's schema itself.
        return xmlschema.XMLSchema11(
            str(main), validation="lax", allow="local", uri_mapper=lambda url: _beside(main.absolute(), url).as_uri()
        )


def validate(container: Container, namespace: str, folder: Path, report: SipReport) -> None:
    if (main := find_schema(folder, namespace)) is None:
        report.skip(
            NOT_VALID,
            Message(
                "preflight-schema-version-lacking",
                "The whole SEDA schema: {folder} has none for version {version}.",
                folder=folder,
                version=namespace[-3:],
            ),
        )
        return
    schema, name = _quick_schema(main), container.manifest_name
    try:
        # Stricter than VITAM, but streamed and many times faster: what passes here needs no second look.
        with container.open_manifest() as stream:
            deque(parts(stream, namespace, schema), maxlen=0)
        return
    except etree.XMLSyntaxError as error:
        complaint = error.msg.replace(f"{{{namespace}}}", "")
    if "vitam" not in main.name:
        report.doubt(
            NOT_VALID,
            str(name),
            Message(
                "preflight-official-schema",
                "By the official schema, which is stricter than VITAM's: {complaint}",
                complaint=complaint,
            ),
        )
        return
    with container.open_manifest() as stream:
        tree = etree.parse(stream, _parser())
    try:
        for fault in islice(_exact_schema(main).iter_errors(tree), _SHOWN):
            child = getattr(fault, "invalid_child", None)
            line = fault.sourceline if child is None else child.sourceline
            reason = str(fault.reason or fault.message).replace(f"{{{namespace}}}", "")
            report.refuse(NOT_VALID, line_of(str(name), line, (fault.path or "").rpartition("/")[2]), reason[:400])
    except RecursionError:
        report.skip(
            NOT_VALID,
            Message(
                "preflight-too-deep-for-schema",
                "The whole SEDA schema: the units are nested too deeply for the validator.",
            ),
        )
