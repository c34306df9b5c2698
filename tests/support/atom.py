"""A stand-in for AtoM's SWORD plugin and its job. It reads a DIP by AtoM's rules, with none of our code."""

import base64
import glob
import re
import shutil
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote

from lxml import etree

PACKAGING = "http://purl.org/net/sword-types/METSArchivematicaDIP"
EMAIL, PASSWORD, SLUG = "archivist@example.org", "pâss word", "parish-fonds"
UUID = r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"
REPEATABLE = ("subject", "coverage", "publisher", "contributor", "type")


class StandInAtom:
    def __init__(self, folder):
        self.folder, self.url = folder, ""
        self.slugs = {SLUG}
        self.queue, self.posts = [], 0
        self.may_create, self.worker_runs, self.accepted = True, True, 202
        self.on_queued = lambda: True
        """Called before the answer, which is lost unless this returns true."""

    @property
    def settings(self):
        return {"url": self.url, "email": EMAIL, "password": PASSWORD, "slug": SLUG, "deposit_folder": self.folder}

    def answer(self, method, path, headers):
        login = base64.b64encode(f"{EMAIL}:{PASSWORD}".encode()).decode()
        if headers.get("Authorization") != f"Basic {login}":
            return 401
        if path == "/sword/servicedocument":
            return 200
        if not path.startswith("/sword/deposit/"):
            return 404
        if method != "POST":
            return 400
        self.posts += 1
        if not self.may_create:
            return 403
        if (slug := unquote(path.rpartition("/")[2])) not in self.slugs:
            return 404
        if headers.get("X-Packaging") != PACKAGING or not headers.get("Content-Location", "").startswith("file://"):
            return 415
        if not self.worker_runs:
            return 500
        self.queue.append((slug, headers["Content-Location"].rpartition("/")[2]))
        return self.accepted if self.on_queued() else None

    def run_jobs(self):
        """What each queued job creates. Its folder is deleted, also if it fails."""
        loaded = []
        while self.queue:
            slug, name = self.queue.pop(0)
            try:
                loaded.append(read_dip(self.folder / name) | {"slug": slug})
            finally:
                shutil.rmtree(self.folder / name)
        return loaded


def read_dip(folder):
    mets = etree.parse(next(folder.glob("METS.*.xml")), etree.XMLParser(huge_tree=True)).getroot()
    spaces = {"m": mets.nsmap["mets"], "p": mets.nsmap.get("premis", "info:lc/xmlns/premis-v2")}

    def find(path, within=mets, **values):
        return within.xpath(path, namespaces=spaces, **values)

    def described(div):
        sections = [s for name in div.get("DMDID", "").split() for s in find("m:dmdSec[@ID=$name]", name=name)]
        fields = {}
        latest = max(sections, key=lambda section: section.get("CREATED", ""), default=None)
        for child in [] if latest is None else find(".//*[local-name()='dublincore']/*", latest):
            name = etree.QName(child).localname
            fields[name] = [*fields.get(name, []), child.text] if name in REPEATABLE else child.text
        return fields

    assert not find("m:structMap[@TYPE='logical' and @LABEL='Hierarchical']"), "an arrangement is not read here"
    structure = find("m:structMap[@TYPE='physical']")[0]
    items = []
    for file in find("m:fileSec/m:fileGrp[@USE='original']/m:file"):
        (section,) = find("m:amdSec[@ID=$name]", name=file.get("ADMID"))
        uuid = find("string(.//p:objectIdentifier[p:objectIdentifierType='UUID']/p:objectIdentifierValue)", section)
        assert uuid and uuid in file.get("ID")
        if not (matches := glob.glob(f"{folder}/objects/{uuid}*")):
            continue
        name = find("string(.//p:originalName)", section).rpartition("/")[2]
        kept = find("m:fileSec/m:fileGrp[@USE='preservation']/m:file[@GROUPID=$id]", id=file.get("GROUPID"))
        item = {
            "title": name,
            "file name": name,
            "digital object": (Path(matches[0]).name, Path(matches[0]).read_bytes()),
            "path": next(value for key, value in file[0].attrib.items() if "xlink" in key),
            "puid": find("string(.//p:formatRegistryKey)", section),
            "ingested": find("string(.//p:event[p:eventType='ingestion']/p:eventDateTime)", section),
            "preservation copy": bool(kept),
        }
        items.append(item | described(find(".//m:div[m:fptr/@FILEID=$id]", structure, id=file.get("ID"))[0]))
    first = find("m:div/m:div", structure)[0]
    return {
        "aip": (folder.name[:-37], re.findall(UUID, folder.name)[-1]),
        "parent": described(first) if first.get("DMDID") else None,
        "items": {item["title"]: item for item in items},
    }


@contextmanager
def running_atom(folder, port=0):
    folder.mkdir(exist_ok=True)
    atom = StandInAtom(folder)

    class Handler(BaseHTTPRequestHandler):
        def respond(self):
            if status := atom.answer(self.command, self.path, self.headers):
                body = f"<service><acceptPackaging>{PACKAGING}</acceptPackaging></service>" if status == 200 else ""
                self.send_response(status)
                if status in (202, 302):
                    self.send_header("Location", f"/index.php/{self.path.rpartition('/')[2]}")
                self.end_headers()
                self.wfile.write(body.encode())

        do_GET = do_POST = respond

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", port), Handler) as server:
        atom.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield atom
        finally:
            server.shutdown()
