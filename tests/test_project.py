"""Files that state one fact twice stay in step."""

import re
import tomllib
from importlib.metadata import version
from pathlib import Path

import pytest
import yaml

from docs.settings_table import with_current_table
from polyeit.cli import main

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def name_of(requirement):
    return re.match(r"[\w-]+", requirement)[0].lower().replace("_", "-")


def test_the_conda_environment_has_the_projects_dependencies():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    # Conda's `dask` and `matplotlib` are bundles; these are the packages themselves.
    on_pypi = {"dask-core": "dask", "matplotlib-base": "matplotlib"}
    listed = {
        on_pypi.get(name, name).replace("_", "-") + sign + floor
        for name, sign, floor in (entry.partition(">=") for entry in conda + pip["pip"])
    }
    expected = {*PROJECT["dependencies"], f"python{PROJECT['requires-python']}", "pip", "-e ."}
    assert listed == expected
    assert all(">=" in entry for entry in PROJECT["dependencies"])


def test_every_dependency_is_pinned():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pinned = {name_of(line) for line in lines if "==" in line}
    groups = [PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()]
    assert {name_of(entry) for group in groups for entry in group} <= pinned


def test_there_is_one_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"polyeit {PROJECT['version']}\n"
    assert yaml.safe_load((ROOT / "CITATION.cff").read_bytes())["version"] == version("polyeit")


def test_the_manual_lists_the_present_settings():
    page = (ROOT / "docs" / "settings.md").read_text(encoding="utf-8")
    assert page == with_current_table(page), "run: python docs/settings_table.py"


def test_imports_run_one_way():
    numerics = "common geometry forward collocation measurement inverse"
    layers = [f"polyeit.numerics.{part}" for part in numerics.split()]
    layers += ["polyeit.imaging", "polyeit_studies", "polyeit.cli"]

    def rank(module):
        return next((k for k, layer in enumerate(layers) if module.startswith(layer)), None)

    checked = 0
    for path in (ROOT / "lib").rglob("*.py"):
        if (own := rank(".".join(path.relative_to(ROOT / "lib").parts))) is None:
            continue
        text, checked = path.read_text(encoding="utf-8"), checked + 1
        used = set(re.findall(r"^\s*(?:from|import) ([\w.]+)", text, re.MULTILINE))
        assert all((rank(module) or 0) <= own for module in used), path
        if "numerics" in path.parts:
            outside = {"polyeit", "matplotlib", "xarray", "zarr", "yaml", "dask", "distributed"}
            assert not used & outside, path
    assert checked > 100
    assert {path.suffix for path in (ROOT / "notebooks").glob("[!._]*")} == {".py"}
