"""A file that is renamed at a gate may turn out to have another format, and so need other copies."""

import pytest

from tests.support.media_files import approved, at_gate, groups, picture, set_rules, warned
from tests.support.outputs import events

pytestmark = pytest.mark.slow

TEXT, CSV = "x-fmt/111", "x-fmt/18"
TABLE, NOISE = "a,b\n1,2\n", bytes(range(128, 256)) + bytes(7)


def rule(name, formats, script=None):
    command = ["sh", "-c", script or f'printf {name} > "$2"', "sh", "{input}", "{output}"]
    return {"name": name, "purpose": "preservation", "formats": formats, "command": command, "extension": "xyz"}


def renamed(site, files, new_names):
    """The completed package, and the name of each rule that was run on each file, by its first name."""
    folder = at_gate(site, files)
    for old, new in zip(files, new_names, strict=True):
        (folder / "objects" / old).rename(folder / "objects" / new)
    package = approved(site, folder)
    run = {name: [] for name in files}
    for name, _, text in events(package, "normalization"):
        run[name].append(text.split('"')[1])
    return package, run


def preserved(package):
    return {name: group["preservation"][1] for name, group in groups(package).items() if "preservation" in group}


def test_the_rule_that_now_fits_makes_the_copy(site):
    files = {"remade.txt": TABLE, "made.qqq": NOISE, "dropped.txt": TABLE + "3,4\n"}
    set_rules(site, rule("text", [TEXT]), rule("csv", [CSV]), rule("own", [".zzq"]))
    package, run = renamed(site, files, ["remade.csv", "made.zzq", "dropped.md"])
    assert preserved(package) == {"remade.csv": b"csv", "made.zzq": b"own"}
    assert run == {"remade.txt": ["text", "csv"], "made.qqq": ["own"], "dropped.txt": ["text"]}


def test_nothing_is_made_again_while_the_same_rule_fits(site):
    set_rules(site, rule("both", [TEXT, CSV]), rule("own", [".zzq"]), rule("broken", ["fmt/11"], "exit 1"))
    files = {"a.txt": TABLE, "b.zzq": NOISE, "c.png": picture()}
    package, run = renamed(site, files, ["a.csv", "other.zzq", "d.png"])
    assert run == {"a.txt": ["both"], "b.zzq": ["own"], "c.png": ["broken"]}
    assert set(preserved(package)) == {"a.csv", "other.zzq"}
    assert len(warned(package, "d.png", "has no preservation copy")) == 1
    assert len(warned(package, "other.zzq", "was not identified")) == 1


def test_the_warnings_of_the_old_format_go(site):
    set_rules(site, rule("broken", [TEXT], "exit 1"), rule("csv", [CSV]))
    site.configure(tools={"ffprobe": "no-such-ffprobe"})
    folder = at_gate(site, {"a.txt": TABLE, "b.mpg": NOISE, "c.qqq": b"WARC/1.0\0" + NOISE})
    before = site.status()[0]
    assert warned(before, "a.txt", "has no preservation copy") and warned(before, "b.mpg", "has no technical metadata")
    assert warned(before, "c.qqq", "was not identified") and warned(before, "c.qqq", "is not valid WARC")
    for old, new in {"a.txt": "a.csv", "b.mpg": "b.qqq", "c.qqq": "c.md"}.items():
        (folder / "objects" / old).rename(folder / "objects" / new)
    package = approved(site, folder)
    assert not warned(package, "a.csv") and not warned(package, "c.md")
    assert warned(package, "b.qqq") == warned(package, "b.qqq", "was not identified") != []
