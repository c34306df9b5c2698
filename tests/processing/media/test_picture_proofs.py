"""The proof of a picture's copy catches a converter that spoils it, and names what one loses."""

import io
import tarfile

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageChops, ImageCms, ImageDraw, ImageOps

from pipeline.processing.media import NotComparable, Unfaithful
from pipeline.processing.media.images import comparing, copying, other_pictures, sources
from pipeline.processing.media.images.proof import prove
from pipeline.processing.media.workspace import workspace_for
from tests.support.media_files import completed, groups, opened, set_rules, shown, warned
from tests.support.needs import program, shared
from tests.support.outputs import events
from tests.support.pictures import CONVERTERS, noise, png, saved, scene, tiff, tools_of
from tests.support.site import TestSite, make_tree

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
TAGS = {271: "Flatbed Works", 315: "A. Photographer", 33432: "County Record Office"}


def _letter():
    page = Image.new("RGB", (600, 800), "white")
    ImageDraw.Draw(page).text((60, 60), "A letter of one line", fill="black", font_size=14)
    return page


PICTURES = {"scene": scene(), "letter": _letter(), "noise": Image.fromarray(noise((82, 82, 3)))}
SABOTAGE = {
    "white": lambda image: Image.new("RGB", image.size, "white"),
    "black": lambda image: Image.new("RGB", image.size),
    "shifted": lambda image: ImageChops.offset(image, 0, image.height // 16),
    "mirrored": ImageOps.mirror,
    "squeezed": lambda image: image.resize((image.width, image.height * 9 // 10)),
    "inverted": ImageOps.invert,
}


@pytest.fixture(scope="module")
def proved(tmp_path_factory):
    site = TestSite.create(tmp_path_factory.mktemp("proofs") / "site")
    tools, source = tools_of(site), site.root.parent / "original"

    def run(original, copy, purpose="preservation", extension="tif"):
        source.write_bytes(original)
        with workspace_for(str(source), source.parent, tools) as work:
            work.purpose = purpose
            (work.folder / f"copy.{extension}").write_bytes(copy)
            return prove(work, f"copy.{extension}")

    return run


@pytest.mark.parametrize("purpose", ["preservation", "access", "thumbnail"])
@pytest.mark.parametrize("name", PICTURES)
def test_a_spoilt_copy_is_caught_and_a_true_one_is_not(proved, name, purpose):
    original, copy = saved(PICTURES[name], "PNG", compress_level=1), PICTURES[name].copy()
    format = "TIFF" if purpose == "preservation" else "JPEG"
    if purpose == "thumbnail":
        copy.thumbnail((100, 100))
    assert proved(original, saved(copy, format), purpose, format).losses == ""
    for spoil in SABOTAGE.values():
        with pytest.raises(Unfaithful):
            proved(original, saved(spoil(copy), format), purpose, format)
    with pytest.raises(Unfaithful):
        proved(original, saved(copy, format)[:-200], purpose, format)


def test_a_large_grainy_access_copy_that_is_shifted_is_caught(proved):
    grain = Image.fromarray(noise((480, 640, 3)))
    assert "80 by 80" in proved(saved(grain, "BMP"), saved(grain, "JPEG"), "access", "jpg").compared
    with pytest.raises(Unfaithful):
        proved(saved(grain, "BMP"), saved(ImageChops.offset(grain, 20, 0), "JPEG"), "access", "jpg")


@pytest.mark.parametrize("spoil", [ImageOps.grayscale, lambda image: Image.merge("RGB", image.split()[::-1])])
def test_an_access_copy_in_the_wrong_colours_is_caught(proved, spoil):
    with pytest.raises(Unfaithful):
        proved(saved(scene(), "PNG"), saved(spoil(scene()), "JPEG"), "access", "jpg")


@pytest.mark.parametrize("purpose", ["preservation", "access"])
def test_a_copy_that_is_a_page_short_or_has_a_wrong_last_page_is_caught(proved, purpose):
    def volume(*rest):
        return saved(scene(), "TIFF", save_all=True, append_images=rest)

    original = volume(scene((90, 70)), scene((50, 60)))
    assert proved(original, original, purpose).losses == ""
    with pytest.raises(Unfaithful, match="it has 2 pages or frames, and the original has 3"):
        proved(original, volume(scene((90, 70))), purpose)
    with pytest.raises(Unfaithful):
        proved(original, volume(scene((90, 70)), Image.new("RGB", (50, 60))), purpose)


def test_one_wrong_bit_lost_depth_and_lost_alpha_are_caught(proved):
    samples = noise((9, 13, 4), 16)
    changed = samples.copy()
    changed[8, 12, 2] ^= 1
    assert "every sample" in proved(png(samples, 16, 6), tiff(samples)).compared
    for copy in (changed, (samples >> 8).astype("u1"), samples[..., :3]):
        with pytest.raises(Unfaithful, match="samples are not those of the original"):
            proved(png(samples, 16, 6), tiff(copy))


def test_lost_metadata_is_named(proved):
    tags = {315: "A. Photographer", 700: b"<x/>", 274: 3}
    original = saved(scene(), "TIFF", compression="tiff_lzw", tiffinfo=tags, dpi=(300, 300), icc_profile=PROFILE)
    assert proved(original, saved(scene(), "TIFF", dpi=(72, 72))).losses == (
        "it lacks the original's orientation, and shows turned; "
        "it lacks or changes the original's tag Artist, XMP data, colour profile, resolution"
    )
    texted = png(noise((9, 13)), 8, 0, (b"tEXt", b"Source\0The attic"))
    assert "text “Source”" in proved(texted, tiff(noise((9, 13)))).losses


def test_invented_metadata_and_another_form_are_named(proved):
    copy = saved(scene(), "TIFF", dpi=(25.4, 25.4), tiffinfo={306: "2026:01:02 03:04:05", 269: "preservation.tif"})
    assert proved(saved(scene(), "PNG"), copy).losses == (
        "it states what the original does not: tag DateTime, tag DocumentName, resolution"
    )
    indexed = scene().quantize()
    assert "the original a palette" in proved(saved(indexed, "GIF"), saved(indexed.convert("RGB"), "TIFF")).losses


def test_another_program_may_choose_another_background_but_not_hide_the_picture(proved):
    def on_black(image):
        return saved(Image.alpha_composite(Image.new("RGBA", image.size, "black"), image).convert("RGB"), "JPEG")

    yellow, black = (Image.new("RGBA", (60, 60)) for _ in range(2))
    yellow.paste("yellow", (10, 10, 40, 30))
    black.paste("black", (10, 10, 40, 30))
    assert proved(saved(yellow, "PNG"), on_black(yellow), "access", "jpg").losses == ""
    with pytest.raises(Unfaithful, match="blank"):
        proved(saved(black, "PNG"), on_black(black), "access", "jpg")


def test_what_cannot_be_read_is_not_said_to_be_compared(proved):
    with pytest.raises(NotComparable, match="cannot read the original"):
        proved(b"SDPX" + bytes(900), saved(scene(), "TIFF"))
    with pytest.raises(NotComparable):
        proved(saved(scene(), "PNG"), b"anything", extension="xyz")


def test_a_decoder_that_gives_a_blank_is_caught_by_the_second(tmp_path, monkeypatch):
    def blank(loader, path, room):
        return other_pictures.decoders.plain_page(np.zeros((180, 240, 3), "u1"), other_pictures.decoders.VIPS)

    monkeypatch.setattr(other_pictures.decoders, "by_vips", blank)
    scene().save(original := str(tmp_path / "a.png"))
    copying.tiff(original, copy := str(tmp_path / "a.tif"), 10**6, True)
    with pytest.raises(Unfaithful, match="libvips and Pillow read different pictures"):
        comparing.compare(original, copy, "preservation", 10**6)
    sources.forget()


@pytest.mark.slow
def test_a_command_that_blanks_a_picture_gives_way_to_the_next_rule(site):
    blanking = [program("ffmpeg"), "-i", "{input}", "-vf", "drawbox=c=white:t=fill", "{output}"]
    rules = []
    for purpose, converter in CONVERTERS.items():
        common, extension = {"purpose": purpose, "formats": ["fmt/11"]}, "png" if converter == "tiff" else "jpg"
        rules.append(common | {"name": f"blank-{purpose}", "command": blanking, "extension": extension})
        rules.append(common | {"name": f"true-{purpose}", "converter": converter})
    set_rules(site, *rules)
    package = completed(site, {"a.png": saved(scene(), "PNG")})
    discarded = [text for _, outcome, text in events(package, "normalization") if outcome == "failure"]
    assert ['rule="blank-' in text and "discarded" in text for text in discarded] == [True] * 3
    assert opened(groups(package)["a.png"]["preservation"][1]).tobytes() == scene().tobytes()


@pytest.fixture(scope="module")
def field_package(tmp_path_factory):
    with tarfile.open(shared("samples/field-inputs.tar.gz")) as archive:
        names = ("old-style-jpeg-tiff/cat.tif", "tiff-with-tags/scan.tif")
        files = {name.partition("/")[2]: archive.extractfile(f"field-inputs/{name}").read() for name in names}
    files["packed.tif"] = saved(
        Image.open(io.BytesIO(files["scan.tif"])), "TIFF", compression="tiff_lzw", tiffinfo=TAGS
    )
    site = TestSite.create(tmp_path_factory.mktemp("field") / "site")
    package = site.ingest(make_tree(site.root.parent / "deposit", files), "--workflow", "standard", "--approve-all")
    assert package["state"] == "completed", package
    return package


@pytest.mark.slow
def test_a_tiff_in_old_style_jpeg_gets_three_copies_of_its_picture(field_package):
    cat = groups(field_package)["cat.tif"]
    original = opened(cat["original"][1])
    assert opened(cat["preservation"][1]).tobytes() == original.tobytes()
    for folder in ("objects", "thumbnails"):
        copy = opened(shown(field_package, folder)[cat["id"]].read_bytes())
        cells, wanted = (np.asarray(image.resize((12, 12)), int) for image in (copy, original))
        assert (wanted.std() > 30, np.abs(cells - wanted).mean() < 2) == (True, True)
    assert not warned(field_package, "cat.tif")


@pytest.mark.slow
def test_an_uncompressed_tiff_needs_no_copy_and_a_compressed_one_keeps_its_tags(field_package):
    copies = groups(field_package)
    assert "preservation" not in copies["scan.tif"]
    original, copy = (
        {tag.code: tag.value for tag in tifffile.TiffFile(io.BytesIO(copies["packed.tif"][use][1])).pages[0].tags}
        for use in ("original", "preservation")
    )
    assert TAGS.items() <= copy.items()
    assert set(copy) <= set(original)
    assert not warned(field_package, "scan.tif") + warned(field_package, "packed.tif")
    proofs = [text for name, outcome, text in events(field_package, "validation") if outcome == "Pass"]
    assert [text for text in proofs if "packed.tif: every sample" in text and "libtiff" in text]
