import struct

import pytest

from pipeline.connectors.siegfried import identify_all
from tests.support.media_files import completed, groups, pdf, recording, shown, sound, warned
from tests.support.outputs import events
from tests.support.site import make_tree

pytestmark = pytest.mark.slow


def riff(*chunks):
    body = b"WAVE" + sound()[12:36] + b"".join(name + struct.pack("<I", len(data)) + data for name, data in chunks)
    return b"RIFF" + struct.pack("<I", len(body)) + body


def test_a_large_file_gets_the_same_format_from_its_ends_as_from_all_of_it(tmp_path):
    silence, broadcast = (b"data", bytes(1 << 20)), (b"bext", bytes(346) + b"\1" + bytes(255))
    files = {"plain.wav": riff(silence), "late.wav": riff(silence, broadcast), "a.pdf": pdf(4000)}
    files["a.mp4"] = recording(
        tmp_path / "a.mp4", "nullsrc=s=160x120:d=1,noise=alls=99:allf=t", "-q:v", "1", "-c:v", "mpeg4"
    )
    assert files["a.mp4"].index(b"moov") > files["a.mp4"].index(b"mdat")
    paths = [str(make_tree(tmp_path, files) / name) for name in files]
    whole, ends = (list(identify_all(paths, window, tmp_path, lambda *_: None)) for window in (0, 1 << 14))
    puids = [found.puid for found, _ in whole]
    assert [found.puid for found, _ in ends] == puids
    assert len(set(puids) - {None}) == 4
    assert ["scanned=" in detail for _, detail in whole + ends] == [False] * 4 + [True, True, False, True]


def test_premis_says_when_only_the_ends_were_read(site, tmp_path):
    site.edit_workflow("- identify-formats", "- {run: identify-formats, options: {window: 1MiB}}")
    package = site.ingest(
        make_tree(tmp_path / "d", {"long.wav": riff((b"data", bytes(9 << 20))), "short.wav": sound()})
    )
    said = {
        name: 'scanned="first and last 1 MiB"' in text for name, _, text in events(package, "format identification")
    }
    assert said == {"long.wav": True, "short.wav": False}


def test_a_film_whose_index_begins_outside_the_window_is_scanned_in_full_and_gets_its_copies(site, tmp_path):
    film = recording(tmp_path / "a.mp4", "testsrc=s=64x48:d=1", "-pix_fmt", "yuv420p")
    index = film.rindex(b"moov") - 4
    # The shipped window is 8 MiB. Padding stands in for hours of film before the index, and for the index's length.
    before, within = (struct.pack(">I4s", 8 + size, b"free") + bytes(size) for size in (56 << 20, 9 << 20))
    long_index = struct.pack(">I", len(film) - index + len(within)) + film[index + 4 :] + within
    package = completed(site, {"long.mp4": film[:index] + before + long_index})

    ((outcome, said),) = ((o, text) for name, o, text in events(package, "format identification") if name == "long.mp4")
    assert "fmt/199" in said and "scanned=" not in said, outcome
    assert "preservation" in groups(package)["long.mp4"] and len(shown(package)) == 1
    assert not warned(package, "long.mp4")
