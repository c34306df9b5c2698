"""Installing plug-ins for one test, in this process and in those that it starts."""

import importlib
import os
import sys
import textwrap
import tomllib

import pytest

from pipeline.engine.workflow.registry import registry


class Installer:
    def __init__(self, folder):
        self.folder, self.modules = folder, set()

    def project(self, pyproject, modules):
        """Lay out what pip would: the modules, given as {name: source}, and the entry points of this pyproject.toml."""
        project = tomllib.loads(pyproject)["project"]
        info = self.folder / f"{project['name'].replace('-', '_')}-{project['version']}.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {project['name']}\nVersion: {project['version']}")
        rows = []
        for group, points in project["entry-points"].items():
            rows += [f"[{group}]", *(f"{name} = {target}" for name, target in points.items())]
        (info / "entry_points.txt").write_text("\n".join(rows))
        for name, source in modules.items():
            (self.folder / f"{name}.py").write_text(source)
        self.modules |= modules.keys()
        os.utime(self.folder, ns=(0, len(self.modules)))  # Python lists a folder again only if its date has changed.
        importlib.invalidate_caches()
        registry.cache_clear()

    def module(self, source, name="a_plugin"):
        """Install one module, which starts with all that `pipeline` exports."""
        points = f'entry-points = {{"muniment.microservices" = {{{name} = "{name}"}}}}'
        pyproject = f'[project]\nname = "{name}"\nversion = "1"\n{points}'
        self.project(pyproject, {name: f"from pipeline import *\n{textwrap.dedent(source)}"})


@pytest.fixture
def install(tmp_path, monkeypatch):
    (folder := tmp_path / "site-packages").mkdir()
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
    yield (installer := Installer(folder))
    for name in installer.modules:
        sys.modules.pop(name, None)
    registry.cache_clear()
