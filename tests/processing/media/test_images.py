import io
import os
import struct

import pytest
import pyvips
from PIL import Image, ImageSequence

from tests.support.media_files import colour_of, completed, groups, opened, picture, shown, warned
from tests.support.outputs import events, faults, payload
from tests.support.site import TestSite

LONG = "x" * 246 + ".bmp"
NOISE = Image.frombytes("RGB", (64, 48), bytes((n * n // 7) % 256 for n in range(64 * 48 * 3)))
DEEP = pyvips.Image.black(20, 10).linear(1, [1000, 2001, 65535]).cast("ushort").copy(interpretation="rgb16")


def saved(image, format, **options):
    image.save(stream := io.BytesIO(), format, **options)
    return stream.getvalue()


def turned():
    exif = Image.Exif()
    exif.update({274: 6, 315: "A private name"})
    return picture("JPEG", exif=exif)


LOSSLESS = {
    "noise.png": saved(NOISE, "PNG"),
    "noise.bmp": saved(NOISE, "BMP"),
    "noise.jp2": saved(NOISE, "JPEG2000"),
    "noise.gif": saved(NOISE, "GIF"),
    "noise.webp": saved(NOISE, "WEBP", lossless=True),
    "noise[Q=1].tif": saved(NOISE, "TIFF", compression="tiff_lzw"),
    "fax.tif": saved(NOISE.convert("1"), "TIFF", compression="group4"),
    "dot.png": picture(size=(1, 1)),
    "strip.png": picture(size=(900, 2)),
    LONG: picture("BMP"),
}
OTHERS = {
    "deep.png": DEEP.pngsave_buffer(),
    "deep.ppm": b"P6\n2 2\n65535\n" + struct.pack(">12H", *range(1000, 1012)),
    "clear.png": picture(colour=(0, 0, 0, 0), mode="RGBA"),
    "print.jpg": picture("JPEG", (0, 255, 255, 0), mode="CMYK"),
    "turned.jpg": turned(),
    "pages.tif": saved(
        NOISE, "TIFF", compression="tiff_lzw", save_all=True, append_images=[Image.new("1", (9, 70), 1)]
    ),
    "moving.gif": saved(NOISE, "GIF", save_all=True, append_images=[NOISE.rotate(180)]),
    "moving.png": saved(NOISE, "PNG", save_all=True, append_images=[NOISE.rotate(180)]),
    "pyramid.tif": pyvips.Image.black(600, 400).tiffsave_buffer(pyramid=True, compression="deflate"),
    "scratched.jpg": (whole := saved(NOISE, "JPEG"))[:900] + whole[-2:],
    "cut.tif": saved(NOISE, "TIFF")[:3000],
    "notes.txt": b"No rule fits this.\n",
    "metadata/submissionDocumentation/deed.bmp": picture("BMP", "blue"),
}


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    return completed(TestSite.create(tmp_path_factory.mktemp("images") / "site"), LOSSLESS | OTHERS)


@pytest.fixture(scope="module")
def copies(package):
    return groups(package)


def access(package, copies, name):
    return shown(package)[copies[name]["id"]].read_bytes()


@pytest.mark.slow
def test_the_outputs_are_sound_and_the_originals_untouched(package, copies):
    assert faults(package) == []
    assert {name: copies[name]["original"][1] for name in LOSSLESS} == LOSSLESS
    assert not [path for path in payload(package) if path.startswith("DIP")]


@pytest.mark.parametrize("name", LOSSLESS, ids=lambda name: name[-14:])
def test_an_image_gets_an_exact_tiff_a_jpeg_and_a_thumbnail(package, copies, name):
    original, copy = opened(LOSSLESS[name]), opened(copies[name]["preservation"][1])
    assert (copy.format, copy.info["compression"]) == ("TIFF", "raw")
    assert copy.convert("RGB").tobytes() == original.convert("RGB").tobytes()
    jpeg = opened(access(package, copies, name))
    assert (jpeg.format, jpeg.size) == ("JPEG", original.size)
    assert max(opened(shown(package, "thumbnails")[copies[name]["id"]].read_bytes()).size) == min(max(jpeg.size), 100)


def test_the_copies_of_a_name_of_250_bytes_fit_and_keep_their_extensions(package, copies):
    assert len(os.fsencode(LONG)) == 250
    names = copies[LONG]["preservation"][0].rpartition("/")[2], shown(package)[copies[LONG]["id"]].name
    assert [(len(os.fsencode(name)) <= 255, name[-4:]) for name in names] == [(True, ".tif"), (True, ".jpg")]


def test_depth_is_kept(package, copies):
    assert pyvips.Image.tiffload_buffer(copies["deep.png"]["preservation"][1]).getpoint(1, 1) == [1000, 2001, 65535]
    assert colour_of(access(package, copies, "deep.png")) == "blue"
    assert opened(copies["fax.tif"]["preservation"][1]).mode == "1"
    assert pyvips.Image.tiffload_buffer(copies["deep.ppm"]["preservation"][1]).getpoint(1, 1) == [1009, 1010, 1011]


def test_an_access_copy_is_upright_opaque_rgb_and_tells_nothing_private(package, copies):
    assert colour_of(access(package, copies, "clear.png")) == "white"
    assert (opened(data := access(package, copies, "print.jpg")).mode, colour_of(data)) == ("RGB", "red")
    assert opened(data := access(package, copies, "turned.jpg")).size == (30, 40)
    assert b"private" not in data


def test_no_page_or_frame_is_dropped(package, copies):
    pages = ImageSequence.all_frames(opened(copies["pages.tif"]["preservation"][1]))
    assert [(page.size, page.mode) for page in pages] == [((64, 48), "RGB"), ((9, 70), "1")]
    assert pages[0].tobytes() == NOISE.tobytes()
    for name in ("pages.tif", "moving.gif", "moving.png", "notes.txt"):
        assert access(package, copies, name) == OTHERS[name]
        assert not warned(package, name)
    assert "preservation" not in copies["moving.gif"] | copies["moving.png"]


def test_a_damaged_image_gets_no_copy_and_a_recorded_failure(package, copies):
    assert "preservation" not in copies["cut.tif"]
    assert warned(package, "cut.tif", "has no preservation copy", "cannot be decoded")
    recorded = [(outcome, text) for name, outcome, text in events(package, "normalization") if name == "cut.tif"]
    assert [outcome for outcome, _ in recorded] == ["failure"] * 3
    assert 'rule="image-to-tiff"' in recorded[0][1]


def test_documentation_is_preserved_but_not_shown(package, copies):
    deed = copies["submissionDocumentation/deed.bmp"]
    assert colour_of(deed["preservation"][1]) == "blue"
    assert deed["id"] not in shown(package) | shown(package, "thumbnails")


@pytest.mark.slow
def test_an_image_over_the_limit_is_kept_but_not_converted(site):
    site.configure(tools={"max_megapixels": 1})
    package = completed(
        site, {"vast.png": picture(size=(2000, 1000)), "vast.bmp": picture("BMP", 1, (2000, 1000), "1")}
    )
    assert len(warned(package, "has no preservation copy", "tools.max_megapixels")) == 2


def test_the_previews_in_a_tiff_are_not_taken_for_pages(package, copies):
    assert opened(OTHERS["pyramid.tif"]).n_frames > 1
    assert opened(copies["pyramid.tif"]["preservation"][1]).n_frames == 1
    assert opened(access(package, copies, "pyramid.tif")).format == "JPEG"


@pytest.mark.slow
def test_a_copy_of_a_jpeg_that_decodes_with_faults_is_kept_with_one_warning(package, copies):
    assert "preservation" in copies["scratched.jpg"]
    (warning,) = warned(package, "scratched.jpg")
    assert "look at its preservation copy and access copy" in warning
