import pytest

from tests.support.media_files import approved, at_gate, colour_of, completed, groups, picture, shown, warned
from tests.support.outputs import events, faults, objects, payload
from tests.support.site import make_tree

RED, LIME, BLUE = picture("TIFF", compression="tiff_lzw"), picture("PNG", "lime"), picture("PNG", "blue")


def seen(package, name, folder="objects"):
    return colour_of(shown(package, folder)[groups(package)[name]["id"]].read_bytes())


def test_an_access_copy_made_from_a_service_copy_has_the_originals_uuid(site):
    package = completed(site, {"a.tif": RED, "service/a.png": LIME, "b_m.tif": RED, "service/b_me.png": BLUE})
    copies = groups(package)
    assert set(copies) == {"a.tif", "b_m.tif"}
    assert shown(package)[copies["a.tif"]["id"]].name == f"{copies['a.tif']['id']}-a.jpg"
    assert (seen(package, "a.tif"), seen(package, "b_m.tif")) == ("lime", "blue")
    assert copies["a.tif"]["service"][1] == LIME
    assert colour_of(copies["a.tif"]["preservation"][1]) == "red"


@pytest.mark.slow
@pytest.mark.parametrize("top", ["", "objects/"])
def test_copies_that_came_with_the_deposit_are_kept_and_gaps_are_filled(site, tmp_path, top):
    files = {
        "x/a?.tif": RED,
        "x/a*.tif": RED,
        "manualNormalization/preservation/x/a?.png": BLUE,
        "access/x/a*.png": LIME,
    }
    deposit = make_tree(tmp_path / "given", {top + name: data for name, data in files.items()})
    package = completed(site, deposit)
    kept = {(seen(package, name), colour_of(group["preservation"][1])) for name, group in groups(package).items()}
    assert kept == {("red", "blue"), ("lime", "red")}
    thumbnails = [data for path, data in payload(package).items() if path.startswith("thumbnails/")]
    assert sorted(map(colour_of, thumbnails)) == ["lime", "red"]
    assert faults(package, deposit) == []
    assert not warned(package, "objects/")


@pytest.mark.parametrize(
    ("place", "text", "encoding"),
    [
        ("", "# Ours\né.tif,manualNormalization/access/1.png,\né.bmp,,manualNormalization/preservation/2.png", "utf-8"),
        ("manualNormalization/", "Original;Preservation;Access\r\né.tif;;1.png\r\nobjects\\é.bmp;2.png;\r\n", "utf-16"),
    ],
)
def test_normalization_csv_says_which_is_which(site, place, text, encoding):
    files = {"manualNormalization/access/1.png": LIME, "manualNormalization/preservation/2.png": BLUE}
    files |= {"é.tif": RED, "é.bmp": picture("BMP"), f"{place}normalization.csv": text.encode(encoding)}
    package = completed(site, files)
    copies = groups(package)
    assert set(copies) == {"é.tif", "é.bmp"}
    assert (copies["é.tif"]["access"][1], copies["é.bmp"]["preservation"][1]) == (LIME, BLUE)
    assert not warned(package, "objects/")


def test_what_fits_no_one_original_stays_an_original_with_a_warning(site):
    files = {"a.tif": RED, "a.png": BLUE, "access/a.png": LIME, "manualNormalization/access/z.png": LIME}
    package = completed(site, files | {"normalization.csv": "gone.tif,x.png,\na.tif,nowhere.png,\na.tif,,access/a.png"})
    assert set(groups(package)) == set(files)
    assert warned(package, "access/a.png", "may be a copy of", "normalization.csv")
    assert warned(package, "z.png", "fits no original")
    assert warned(package, "row 1", "gone.tif") and warned(package, "row 2", "nowhere.png")
    assert warned(package, "row 3", "in the preservation column")


@pytest.mark.slow
def test_copies_put_in_at_the_gate_replace_ours(site):
    folder = at_gate(
        site,
        {f"{name}.tif": picture("TIFF", compression="tiff_lzw", size=(40, 30 + n)) for n, name in enumerate("abcde")},
    )
    make_tree(folder, {"objects/manualNormalization/preservation/a.png": LIME, "access/b.png": BLUE})
    (swapped,), (edited,) = (list(folder.glob(f"DIP/objects/*-{name}.jpg")) for name in "cd")
    swapped.unlink()
    swapped.with_suffix(".gif").write_bytes(picture("GIF", "lime"))
    edited.write_bytes(picture("JPEG", "blue"))
    (replaced,) = folder.glob("objects/e-*.tif")
    replaced.unlink()
    replaced.with_suffix(".bmp").write_bytes(picture("BMP", "blue"))
    package = approved(site, folder)
    copies = groups(package)
    assert [seen(package, name) for name in sorted(copies)] == ["red", "blue", "lime", "blue", "red"]
    assert [colour_of(copies[f"{name}.tif"]["preservation"][1]) for name in "abe"] == ["lime", "red", "blue"]
    assert [colour_of(copies[f"{name}.tif"]["access"][1]) for name in "bcd"] == ["blue", "lime", "blue"]
    assert len([text for _, _, text in events(package, "normalization") if "by hand" in text]) == 5
    assert faults(package) == []


@pytest.mark.slow
def test_copies_follow_what_an_approver_does_to_their_originals(site):
    names = ("edited", "removed", "renamed", "bare", "same")
    files = {f"{name}.tif": picture("TIFF", compression="tiff_lzw", size=(40, 30 + n)) for n, name in enumerate(names)}
    folder = at_gate(site, files | {"secret.tif": picture("TIFF", "white"), "access/secret.png": LIME})
    (folder / "objects/edited.tif").write_bytes(picture("TIFF", "blue", compression="tiff_lzw"))
    (folder / "objects/renamed.tif").rename(folder / "objects/new.tif")
    for pattern in ("objects/removed.tif", "objects/secret.tif", "objects/bare-*", "DIP/objects/*-bare.jpg"):
        next(folder.glob(pattern)).unlink()
    package = approved(site, folder)
    copies = groups(package)
    assert set(copies) == {"edited.tif", "new.tif", "bare.tif", "same.tif"}
    assert colour_of(copies["edited.tif"]["preservation"][1]) == seen(package, "edited.tif") == "blue"
    assert seen(package, "edited.tif", "thumbnails") == "blue"
    assert copies["new.tif"]["preservation"][0].startswith("objects/new-")
    assert "preservation" not in copies["bare.tif"]
    assert sorted(file.name[37:] for file in shown(package).values()) == ["edited.jpg", "new.jpg", "same.jpg"]
    assert sorted(name.split("-")[0] for name in objects(package) if "-" in name) == ["edited", "new", "same"]
    assert len([path for path in payload(package) if path.startswith("thumbnails/")]) == 4
    assert objects(package)["access/secret.png"] == LIME and warned(package, "secret.png", "no longer an original")
    assert len([name for name, _, _ in events(package, "normalization") if name == "same.tif"]) == 3
    assert faults(package) == []
