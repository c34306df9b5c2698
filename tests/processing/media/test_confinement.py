"""A deposit that links to a file or a server of the test's own must get neither into its copies."""

import http.server
import io
import threading
import zipfile

import pypdf
import pytest

from pipeline.connectors import sandbox
from tests.support.media_files import colour_of, completed, groups, picture, recording, set_rules, shown, warned
from tests.support.needs import program

pytestmark = pytest.mark.slow

either_way = pytest.mark.parametrize("fenced", [True, False], ids=["sandbox", "options alone"])


@pytest.fixture
def server():
    class Handler(http.server.BaseHTTPRequestHandler):
        def log_message(self, *_):
            listening.asked.append(self.requestline)

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as listening:
        listening.asked, listening.url = [], f"http://127.0.0.1:{listening.server_port}"
        threading.Thread(target=listening.serve_forever, args=(0.05,), daemon=True).start()
        yield listening
        listening.shutdown()


@either_way
def test_a_command_reaches_other_files_and_the_network_only_without_the_sandbox(site, tmp_path, server, fenced):
    if not sandbox.is_available():
        pytest.skip("this kernel has no Landlock")
    (secret := tmp_path / "secret").write_text("classified")
    script = (
        f'cat {secret} > "$2"; echo x >> "$1"; echo GET / > /dev/tcp/127.0.0.1/{server.server_port}; echo end >>"$2"'
    )
    command = [
        program("bash"),
        "-c",
        script if fenced else script.replace('echo x >> "$1";', ""),
        "-",
        "{input}",
        "{output}",
    ]
    set_rules(site, {"name": "n", "purpose": "preservation", "formats": "fmt/11", "command": command, "extension": "x"})
    site.configure(tools={"sandbox": fenced})
    copies = groups(completed(site, {"a.png": picture()}))["a.png"]
    assert copies["original"][1] == picture()
    assert copies["preservation"][1] == (b"end\n" if fenced else b"classifiedend\n")
    assert bool(server.asked) is not fenced


def test_an_svg_brings_in_nothing_from_outside(site, tmp_path, server):
    (secret := tmp_path / "secret.png").write_bytes(picture())
    links = (secret.as_uri(), str(secret), "b.png", f"{server.url}/a.png")
    images = "".join(f'<image xlink:href="{link}" width="40" height="30"/>' for link in links)
    spaces = 'xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink"'
    drawing = f'<?xml version="1.0"?><svg {spaces} version="1.1" width="40" height="30">{images}</svg>'
    package = completed(site, {"a.svg": drawing, "b.png": picture()})
    assert colour_of(shown(package)[groups(package)["a.svg"]["id"]].read_bytes()) == "white"
    assert server.asked == []


@either_way
def test_a_playlist_named_as_a_video_is_not_followed(site, tmp_path, server, fenced):
    recording(secret := tmp_path / "secret.ts", "testsrc=s=32x32:d=1")
    playlist = "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{}\n#EXT-X-ENDLIST\n"
    files = {"a.mpg": playlist.format(secret), "b.mpg": playlist.format(f"{server.url}/a.ts")}
    set_rules(site, {"name": "n", "purpose": "access", "formats": [".mpg", "fmt/924", "x-fmt/183"], "converter": "mp4"})
    site.configure(tools={"sandbox": fenced})
    package = completed(site, files)
    assert len(warned(package, "has no access copy")) == 2
    assert server.asked == []


@either_way
def test_postscript_cannot_read_another_file(site, tmp_path, fenced):
    program("gs")
    (secret := tmp_path / "secret").write_text("classified")
    shows = f"/Courier 9 selectfont 9 9 moveto ({secret}) (r) file 10 string readstring pop show showpage"
    site.configure(tools={"sandbox": fenced})
    package = completed(site, {"a.ps": f"%!PS-Adobe-3.0\n{shows}\n%%EOF\n"})
    assert warned(package, "a.ps", "has no preservation copy", "Ghostscript ended")


@either_way
def test_a_document_brings_in_nothing_that_it_links_to(site, tmp_path, server, fenced):
    program("soffice")
    (secret := tmp_path / "secret.png").write_bytes(picture())
    (words := tmp_path / "secret.txt").write_text("classified")
    frame = (
        '<draw:frame svg:width="4cm" svg:height="3cm"><draw:image xlink:href="{}" xlink:type="simple"/></draw:frame>'
    )
    section = (
        '<text:section text:name="{}"><text:section-source xlink:href="{}" text:filter-name="Text"/></text:section>'
    )
    body = f"<text:p>Open{frame.format(secret.as_uri())}{frame.format(f'{server.url}/a.png')}</text:p>"
    body += section.format("a", words.as_uri()) + section.format("b", f"{server.url}/a.txt")
    site.configure(tools={"sandbox": fenced})
    set_rules(
        site,
        {"name": "n", "purpose": "access", "formats": ["fmt/136", "fmt/290", "fmt/291"], "converter": "office-pdf"},
    )
    (copy,) = shown(completed(site, {"a.odt": text_document(body)})).values()
    (page,) = pypdf.PdfReader(copy).pages
    assert "Open" in page.extract_text() and "classified" not in page.extract_text()
    assert (40, 30) not in [image.image.size for image in page.images]
    assert server.asked == []


def text_document(body):
    kind, urn = "application/vnd.oasis.opendocument.text", "urn:oasis:names:tc:opendocument:xmlns"
    names = {"office": "office", "text": "text", "draw": "drawing", "svg": "svg-compatible"}
    spaces = " ".join(f'xmlns:{prefix}="{urn}:{name}:1.0"' for prefix, name in names.items())
    entry = '<manifest:file-entry manifest:full-path="{}" manifest:media-type="{}"/>'
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", kind)
        archive.writestr(
            "META-INF/manifest.xml",
            f'<manifest:manifest xmlns:manifest="{urn}:manifest:1.0" manifest:version="1.2">{entry.format("/", kind)}'
            f"{entry.format('content.xml', 'text/xml')}</manifest:manifest>",
        )
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces} xmlns:xlink="http://www.w3.org/1999/xlink" office:version="1.2">'
            f"<office:body><office:text>{body}</office:text></office:body></office:document-content>",
        )
    return stream.getvalue()
