"""What the copies of pictures hold, as other readers than the proof's find it."""

import io
import random
import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps, PngImagePlugin

from pipeline.processing.media import NeedsNoCopy, ToolFailed, Unsuited
from pipeline.processing.media.images import comparing, copying, decoders, pages, sources, tiff_picture, tiff_writing
from tests.support.media_files import colour_of
from tests.support.pictures import converted, noise, packed_tiff, png, saved, scene, tiff
from tests.support.site import TestSite

SCENE, GREY = np.asarray(scene()), np.asarray(scene().convert("L"))
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
RED_FOR_BLUE = PROFILE.replace(b"rXYZ", b"?XYZ").replace(b"bXYZ", b"rXYZ").replace(b"?XYZ", b"bXYZ")
XMP = '<x:xmpmeta xmlns:x="adobe:ns:meta/">Façade</x:xmpmeta>'.encode()
IPTC = b"\x1c\x02\x78\x00\x07The inn"
MAKER_NOTE = b"A camera's own notes."
PALETTE = noise((16, 3))
FLOATS = np.where(noise((9, 13)) < 20, np.nan, noise((9, 13), 16) / 7 - 3000).astype("f4")
GEO = [(33550, "d", 3, (30.0, 30.0, 0.0)), (34735, "H", 8, (1, 1, 0, 1, 1024, 0, 1, 1)), (42113, "s", 0, "-9999")]
GREY_MODEL, RGB, CMYK, LAB = 1, 2, 5, 8


def _as_tiff(samples, bits, model, **options):
    return tiff(samples, photometric=model, **options), samples, bits, model


# Each is the file, and the samples, depth and colour model of its copy.
EXACT = {
    **{f"grey{n}.png": (png(noise((9, 13), n), n, 0), noise((9, 13), n), n, GREY_MODEL) for n in (1, 2, 4, 8, 16)},
    **{f"grey{n}.tif": (packed_tiff(noise((9, 13), n), n), noise((9, 13), n), n, GREY_MODEL) for n in (1, 2, 4, 12)},
    **{
        f"palette{n}.png": (
            png(noise((9, 13), n), n, 3, (b"PLTE", PALETTE[: 1 << n].tobytes())),
            noise((9, 13), n),
            n,
            3,
        )
        for n in (1, 2, 4)
    },
    "alpha16.png": (png(noise((9, 13, 4), 16), 16, 6), noise((9, 13, 4), 16), 16, RGB),
    "grey-alpha.png": (png(noise((9, 13, 2)), 8, 4), noise((9, 13, 2)), 8, GREY_MODEL),
    "rgb16.jp2": (imagecodecs.jpeg2k_encode(noise((9, 13, 3), 16), 0), noise((9, 13, 3), 16), 16, RGB),
    "grey12.jp2": (imagecodecs.jpeg2k_encode(noise((9, 13), 12), 0, bitspersample=12), noise((9, 13), 12), 12, 1),
    "grey10.pgm": (b"P5 13 9 1023\n" + noise((9, 13), 10).astype(">u2").tobytes(), noise((9, 13), 10), 10, 1),
    "plain.pgm": (b"P2 3 2 15\n1 2 # a note\n3\n4 5 15\n", np.array([[1, 2, 3], [4, 5, 15]]), 4, GREY_MODEL),
    "lossless.jpg": (imagecodecs.jpeg8_encode(GREY, lossless=True), GREY, 8, GREY_MODEL),
    "four.bmp": (saved(Image.fromarray(noise((9, 13, 4))), "BMP"), noise((9, 13, 4)), 8, RGB),
    "noise.png": (png(noise((82, 82, 3)), 8, 2), noise((82, 82, 3)), 8, RGB),
    "whole32.tif": _as_tiff(noise((9, 13), 32), 32, GREY_MODEL, predictor=True),
    "signed.tif": _as_tiff(noise((9, 13), 16).view("i2"), 16, GREY_MODEL, byteorder=">"),
    "float.tif": _as_tiff(FLOATS, 32, GREY_MODEL, predictor=True, extratags=GEO),
    "half.tif": _as_tiff(FLOATS.astype("f2"), 16, GREY_MODEL),
    "double.tif": _as_tiff(noise((9, 13, 3)) / 255, 64, RGB, bigtiff=True),
    "negative.tif": _as_tiff(noise((9, 13)), 8, 0),
    "cmyk16.tif": _as_tiff(noise((9, 13, 4), 16), 16, CMYK, byteorder=">"),
    "ycbcr.tif": _as_tiff(noise((9, 13, 3)), 8, 6, subsampling=(1, 1)),
    "lab.tif": _as_tiff(noise((9, 13, 3)), 8, LAB),
    "tiles.tif": _as_tiff(noise((40, 50, 4)), 8, RGB, tile=(16, 16), extrasamples=[1]),
    "spectral.tif": _as_tiff(noise((9, 13, 6), 16), 16, GREY_MODEL, planarconfig="contig"),
    "planes.tif": (tiff(np.moveaxis(SCENE, 2, 0), photometric=RGB, planarconfig="separate"), SCENE, 8, RGB),
}


def _exif():
    exif = Image.Exif()
    exif.update({271: "Flatbed Works", 306: "2003:04:05 06:07:08", 315: "A. Photographer"})
    exif.get_ifd(34665).update({36867: "2003:04:05 06:07:00", 37500: MAKER_NOTE})
    exif.get_ifd(34853).update({1: "N", 2: (51.0, 30.0, 7.5)})
    return exif.tobytes()


def _described_jpeg():
    data = saved(scene(), "JPEG", exif=_exif(), xmp=XMP, icc_profile=PROFILE, dpi=(300, 300), comment="Taken at dusk")
    body = b"Photoshop 3.0\08BIM\4\4\0\0" + len(IPTC).to_bytes(4) + IPTC
    return data[:20] + b"\xff\xed" + (len(body) + 2).to_bytes(2) + body + data[20:]


def _described_png():
    texts = PngImagePlugin.PngInfo()
    texts.add_text("Title", "The inn")
    texts.add_text("Disclaimer", "Déjà vu", zip=True)
    texts.add_itxt("XML:com.adobe.xmp", XMP.decode())
    return saved(scene(), "PNG", exif=_exif(), pnginfo=texts, icc_profile=PROFILE, dpi=(300, 300))


def _pages():
    with tifffile.TiffWriter(stream := io.BytesIO()) as writer:
        for number, samples in enumerate((SCENE, FLOATS, GREY > 99)):
            tags = [(315, "s", 0, f"Clerk {number}"), (65001, "H", 2, (number, 7))]
            writer.write(samples, compression="zlib", resolution=(100 + number, 100), extratags=tags, metadata=None)
    return stream.getvalue()


def _turned(orientation):
    exif = Image.Exif()
    exif[274] = orientation
    return saved(scene(), "JPEG", exif=exif)


def _white_on_nothing():
    image = Image.new("RGBA", (60, 60), (255, 255, 255, 0))
    image.paste("white", (20, 20, 40, 40))
    return saved(image, "PNG")


LIKE_GREY = {
    "deep.png": png(GREY.astype("u2")[::4, ::4] * 257, 16, 0),
    "12-in-16.tif": tiff(GREY.astype("u2") * 16),
    "unit.tif": tiff(GREY.astype("f4") / 255),
    "heights.tif": tiff(np.where(noise(GREY.shape) == 0, -9999, GREY.astype("f4") * 9 + 500), extratags=GEO),
    "inverted.tif": tiff(~GREY, photometric=0),
    "in-lab.tif": saved(scene().convert("L").convert("RGB").convert("LAB"), "TIFF", compression="tiff_lzw"),
    "in-jpeg.tif": tiff(SCENE, compression="jpeg"),
}
OTHERS = {
    "described.jpg": _described_jpeg(),
    "described.png": _described_png(),
    "described.webp": saved(scene(), "WEBP", exif=_exif(), xmp=XMP, icc_profile=PROFILE),
    "comment.gif": saved(scene(), "GIF", comment="Taken at dusk"),
    **{
        f"bare.{kind.lower()}": saved(scene(), kind, dpi=(0, 0))
        for kind in ("JPEG", "GIF", "BMP", "WEBP", "JPEG2000", "TGA")
    },
    "clear.png": png(noise((9, 13), 4), 4, 3, (b"PLTE", PALETTE.tobytes()), (b"tRNS", bytes(range(0, 256, 16)))),
    "pages.tif": _pages(),
    "misdated.tif": tiff(GREY, compression=None, extratags=[(306, "s", 0, "2003-04-05T06:07:08")]),
    "fax.tif": saved(scene((240, 90)).convert("1"), "TIFF", compression="group3", dpi=(200, 100)),
    **{f"turned{n}.jpg": _turned(n) for n in range(2, 9)},
    "swapped.png": saved(Image.new("RGB", (20, 20), "red"), "PNG", icc_profile=RED_FOR_BLUE),
    "logo.png": _white_on_nothing(),
    "blank.png": saved(Image.new("L", (300, 200), 255), "PNG"),
    "screened.png": saved(Image.fromarray((np.indices((300, 300)) // 3).sum(0) % 2 == 0), "PNG"),
    "scroll.png": saved(scene((70_000, 2)), "PNG"),
    "thread.png": saved(scene((1, 3000)), "PNG"),
    "drawing.svg": b'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 40 10"><circle r="4" cx="5" cy="5"/></svg>',
}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    site = TestSite.create(tmp_path_factory.mktemp("pictures") / "site")
    return converted(site, {name: entry[0] for name, entry in EXACT.items()} | LIKE_GREY | OTHERS)


def pages_of(made, name):
    return tifffile.TiffFile(io.BytesIO(made[name]["preservation"].file_name.read_bytes())).pages


def shown(made, name, purpose="access"):
    return Image.open(io.BytesIO(made[name][purpose].file_name.read_bytes()))


def distance(image, wanted):
    return np.abs(np.subtract(*(np.asarray(one.convert("L").resize((20, 15)), int) for one in (image, wanted)))).mean()


def test_no_good_picture_raises_an_alarm(made):
    remarks = {
        (name, purpose): (attempt.outcome, attempt.note)
        for name, copies in made.items()
        for purpose, attempt in copies.items()
        if attempt.outcome != "made" or attempt.note or not attempt.compared
    }
    assert remarks == {
        ("pages.tif", "access"): ("unsuited", "it has 3 pages or frames, and a JPEG would show only one")
    }


@pytest.mark.parametrize("name", EXACT)
def test_the_samples_depth_and_colour_model_are_kept(made, name):
    _, samples, bits, model = EXACT[name]
    (page,) = pages_of(made, name)
    assert (page.compression, page.bitspersample, page.photometric) == (1, bits, model)
    np.testing.assert_array_equal(page.asarray(), samples)


def test_a_palette_and_its_transparency_are_kept(made):
    assert (pages_of(made, "palette4.png")[0].colormap.T == PALETTE.astype(int) * 257).all()
    original = Image.open(io.BytesIO(OTHERS["clear.png"])).convert("RGBA")
    assert shown(made, "clear.png", "preservation").tobytes() == original.tobytes()
    assert "with an alpha channel" in made["clear.png"]["preservation"].compared
    assert [pages_of(made, name)[0].extrasamples for name in ("tiles.tif", "alpha16.png")] == [(1,), (2,)]


@pytest.mark.parametrize("name", ["described.jpg", "described.png", "described.webp"])
def test_exif_gps_xmp_and_the_profile_are_kept(made, name):
    copy = shown(made, name, "preservation")
    exif = copy.getexif()
    assert (exif[271], exif[306], exif[315]) == ("Flatbed Works", "2003:04:05 06:07:08", "A. Photographer")
    assert exif.get_ifd(34665) == {36867: "2003:04:05 06:07:00", 37500: MAKER_NOTE}
    assert exif.get_ifd(34853) == {1: "N", 2: (51, 30, 7.5)}
    assert (copy.info["xmp"], copy.info["icc_profile"]) == (XMP, PROFILE)
    assert made[name]["preservation"].file_name.read_bytes().index(MAKER_NOTE) == _exif()[6:].index(MAKER_NOTE)
    assert not shown(made, name).getexif()


def test_iptc_comments_texts_and_resolution_are_kept(made):
    jpeg, from_png, gif = (
        shown(made, name, "preservation") for name in ("described.jpg", "described.png", "comment.gif")
    )
    assert (jpeg.tag_v2[33723], jpeg.tag_v2[270], gif.tag_v2[270]) == (IPTC, "Taken at dusk", "Taken at dusk")
    assert (from_png.tag_v2[269], pages_of(made, "described.png")[0].tags[65000].value) == (
        "The inn",
        "Disclaimer: Déjà vu",
    )
    assert [round(float(dots)) for copy in (jpeg, from_png) for dots in copy.info["dpi"]] == [300] * 4


@pytest.mark.parametrize("name", ["noise.png", "grey12.tif", *(name for name in OTHERS if name.startswith("bare"))])
def test_no_resolution_date_or_software_is_invented(made, name):
    assert not {274, 282, 283, 296, 305, 306, 34675} & set(pages_of(made, name)[0].tags.keys())
    assert "dpi" not in shown(made, name).info


def test_every_page_of_a_tiff_keeps_its_own_tags(made):
    copied = [(page.tags[315].value, page.tags[65001].value, page.resolution) for page in pages_of(made, "pages.tif")]
    assert copied == [(f"Clerk {number}", (number, 7), (100 + number, 100)) for number in range(3)]
    np.testing.assert_array_equal(pages_of(made, "pages.tif")[2].asarray(), GREY > 99)
    assert [pages_of(made, "float.tif")[0].tags[tag].value for tag, *_ in GEO] == [value for *_, value in GEO]


def test_an_uncompressed_tiff_that_is_not_valid_gets_a_valid_copy(made):
    tags = pages_of(made, "misdated.tif")[0].tags
    assert (tags[306].value, tags[65000].value) == ("2003:04:05 06:07:08", "DateTime: 2003-04-05T06:07:08")


@pytest.mark.parametrize("name", LIKE_GREY)
def test_deep_and_unusual_samples_are_shown_as_a_picture(made, name):
    assert distance(shown(made, name), scene()) < 5
    assert distance(shown(made, name, "thumbnail"), scene()) < 5


@pytest.mark.parametrize("name", [f"turned{n}.jpg" for n in range(2, 9)])
def test_a_turned_picture_is_shown_upright_and_preserved_as_it_was(made, name):
    upright = ImageOps.exif_transpose(Image.open(io.BytesIO(OTHERS[name])))
    assert shown(made, name).size == upright.size
    assert max(distance(shown(made, name, purpose), upright) for purpose in ("access", "thumbnail")) < 2
    page = pages_of(made, name)[0]
    assert (page.shape, page.tags[274].value) == (SCENE.shape, int(name[6]))


@pytest.mark.parametrize(
    ("name", "access", "thumbnail"),
    [
        ("fax.tif", (240, 180), (100, 75)),
        ("scroll.png", (65500, 2), (100, 1)),
        ("thread.png", (1, 3000), (1, 100)),
        ("drawing.svg", (2000, 500), (100, 25)),
    ],
)
def test_the_proportions_are_kept(made, name, access, thumbnail):
    assert (shown(made, name).size, shown(made, name, "thumbnail").size) == (access, thumbnail)


def test_an_access_copy_has_the_colours_that_the_profile_gives(made):
    assert colour_of(made["swapped.png"]["access"].file_name.read_bytes()) == "blue"
    assert shown(made, "swapped.png", "preservation").getpixel((0, 0)) == (255, 0, 0)


def test_a_white_picture_on_a_transparent_ground_can_be_seen(made):
    logo = shown(made, "logo.png").convert("L")
    assert logo.getpixel((30, 30)) - logo.getpixel((5, 5)) > 100


def all_copies(path):
    """Make and prove each copy in this process, and return the proofs."""
    proofs = []
    for purpose, make, option in (("preservation", copying.tiff, False), ("access", copying.thumbnail, 500)):
        make(str(path), target := str(path.with_name(purpose)), 10**6, option)
        proofs.append(comparing.compare(str(path), target, purpose, 10**6))
    sources.forget()
    return proofs


@pytest.mark.parametrize("name", ["turned6.jpg", "pages.tif", "misdated.tif", "described.png", "comment.gif"])
def test_a_picture_too_large_for_memory_or_for_a_classic_tiff_is_copied_alike(made, name, tmp_path, monkeypatch):
    for module in (pages, decoders, copying, tiff_picture):
        monkeypatch.setattr(module, "MOST_IN_MEMORY", 1000)
    monkeypatch.setattr(pages, "_SAMPLES_A_BAND", 5000)
    monkeypatch.setattr(tiff_writing, "CLASSIC_LIMIT", 1000)
    (path := tmp_path / name).write_bytes(OTHERS[name])
    if name == "pages.tif":
        copying.tiff(str(path), str(tmp_path / "preservation"), 10**6, True)
    else:
        assert [proof.losses for proof in all_copies(path)] == ["", ""]
    with tifffile.TiffFile(tmp_path / "preservation") as copy:
        assert copy.is_bigtiff
        for page, usual in zip(copy.pages, pages_of(made, name), strict=True):
            np.testing.assert_array_equal(page.asarray(), usual.asarray())


@pytest.mark.parametrize(("mode", "compression"), [("1", "group4"), ("RGB", "jpeg")])
def test_damage_that_a_decoder_passes_over_is_named_and_a_slip_in_a_tag_is_not(tmp_path, mode, compression):
    whole = saved(scene().convert(mode), "TIFF", compression=compression, artist="Clerk").replace(b"Clerk\0", b"Clerks")
    (path := tmp_path / "a.tif").write_bytes(whole)
    assert [proof.losses for proof in all_copies(path)] == ["", ""]
    path.write_bytes(whole[:1500] + bytes(300) + whole[1800:])
    assert all("met faults in the original" in proof.losses for proof in all_copies(path))


def test_a_text_that_unpacks_to_too_much_is_named_as_lost(tmp_path, monkeypatch):
    monkeypatch.setattr("pipeline.processing.media.images.web_metadata.MOST_UNPACKED", 1000)
    (path := tmp_path / "a.png").write_bytes(
        png(noise((9, 13)), 8, 0, (b"zTXt", b"A\0\0" + zlib.compress(b"a" * 2000)))
    )
    assert "metadata is damaged or too large" in all_copies(path)[0].losses


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["described.jpg", "described.png", "comment.gif", "pages.tif", "bare.jpeg2000"])
def test_a_damaged_file_is_copied_or_refused_with_a_cause(name, tmp_path):
    chance, refused = random.Random(name), []
    for number in range(25):
        data = bytearray(OTHERS[name])
        struct.pack_into("B", data, chance.randrange(400), chance.randrange(256))
        (path := tmp_path / str(number)).write_bytes(data if number % 5 else data[: chance.randrange(20, 400)])
        try:
            all_copies(path)
        except (ToolFailed, Unsuited, NeedsNoCopy) as error:
            refused.append(str(error).code)
    assert len(refused) >= 5
