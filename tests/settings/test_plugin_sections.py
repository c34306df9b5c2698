"""The settings that plug-ins declare."""

import importlib
import sys

import pytest

from pipeline import Site, Unavailable
from tests.support.standard_workflow import deposit

PLUGIN = """
from pydantic import SecretStr

class Tape(PluginSettings, section="tape_robot"):
    wait: Duration = 60
    block: Size = 512
    password: SecretStr | None = None

class Store(PluginSettings, section="store"):
    shelf: int

@microservice("shelve")
def shelve(package, options):
    return Outcome.warning(f"On shelf {package.settings[Store].shelf}.")
"""


@pytest.fixture
def declared(install):
    install.module(PLUGIN)
    return importlib.import_module("a_plugin")


def write(site, text):
    (site.root / "etc/muniment.yml").write_text(text)


def test_values_come_from_defaults_the_file_and_variables(site, declared, monkeypatch):
    assert Site.open(site.root).settings[declared.Tape].wait == 60

    (site.root / "etc/secret").write_text("hunter2\n")
    write(site, "plugins:\n  tape_robot:\n    wait: 2m\n    block: 1kB\n    password_file: etc/secret\n")
    monkeypatch.setenv("MUNIMENT_PLUGINS__TAPE_ROBOT__BLOCK", "4KiB")
    settings = Site.open(site.root).settings

    tape = settings[declared.Tape]
    assert (tape.wait, tape.block, tape.password.get_secret_value()) == (120, 4096, "hunter2")
    assert "hunter2" not in repr(settings)


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("  tape_robot:\n    wiat: 1s\n", "yml:3: unknown setting 'plugins.tape_robot.wiat'. Did you mean 'wait'?"),
        ("  tape_robot:\n\n    wait: soon\n", "yml:4: setting 'plugins.tape_robot.wait': 'soon' cannot be read"),
        ("  tape_robot: fast\n", "yml:2: plugins.tape_robot must hold 'key: value' lines"),
        ("  tape:\n    wait: 1s\n", "yml:2: no working plug-in has the section 'plugins.tape'. "),
        ("  store:\n", "yml:2: setting 'plugins.store.shelf': Field required."),
        ("  - tape_robot\n", "yml:1: plugins must hold 'key: value' lines"),
    ],
)
def test_a_wrong_one_gives_its_line(site, declared, text, says):
    write(site, f"plugins:\n{text}")
    result = site.run("status")

    assert result.status == 2 and says in result.err


def test_a_wrong_variable_is_named_along_with_our_own_faults(site, declared, monkeypatch):
    write(site, "engine:\n  settle: never\n")
    monkeypatch.setenv("MUNIMENT_PLUGINS__TAPE_ROBOT__WAIT", "soon")
    said = site.run("status").err

    assert "MUNIMENT_PLUGINS__TAPE_ROBOT__WAIT: setting 'plugins.tape_robot.wait'" in said
    assert "muniment.yml:2: setting 'engine.settle'" in said


def test_a_section_may_have_the_name_of_one_of_ours_and_a_step_waits_until_it_is_set(site, declared):
    with pytest.raises(Unavailable, match=r"plugins\.store\.shelf"):
        Site.open(site.root).settings[declared.Store]

    site.configure(plugins={"store": {"shelf": 7}})
    site.edit_workflow("  - build-seda", "  - shelve\n  - build-seda")
    package = site.ingest(deposit(site, {"a.txt": "Dear A\n"}))
    assert "On shelf 7." in package["warnings"] and package["aip"].startswith(str(site.root / "store"))


@pytest.mark.parametrize(
    ("source", "says"),
    [
        (None, "Install or mend its plug-in"),
        ("import a_missing_library", "a_plugin cannot be loaded: ModuleNotFoundError"),
        ("raise SystemExit('No licence.')", "No licence."),
        ("class Tape(PluginSettings, section='Tape-Robot'): pass", "must be named in lower case"),
    ],
)
def test_a_site_whose_plugin_is_missing_or_broken_is_told_so(site, install, source, says):
    if source:
        install.module(source)
    assert site.run("status").status == 0

    write(site, "plugins:\n  tape_robot:\n    wait: 1s\n")
    result = site.run("status")
    assert result.status == 2 and says in result.err
    assert "muniment.yml:2: no working plug-in has the section 'plugins.tape_robot'" in result.err


def test_two_plugins_never_read_each_others_section(site, declared, install):
    install.module("class Tape(PluginSettings, section='tape_robot'):\n    wait: str = ''", "b_plugin")
    site.configure(plugins={"tape_robot": {"wait": "1s"}})

    with pytest.raises(Unavailable, match="Two plug-ins declare"):
        Site.open(site.root).settings[importlib.import_module("b_plugin").Tape]


def test_a_site_that_configures_none_does_not_import_any_to_read_its_settings(site, install):
    install.module(PLUGIN)

    assert site.run("--help").status == site.run("status").status == 0
    assert "a_plugin" not in sys.modules
