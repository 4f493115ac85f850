"""Imports point down the layers, and the public names are those that the manual lists."""

import ast
import re

import pytest

import atmoref
from tests.common import ROOT

LAYERS = ["_version", "errors", "physics", "labelled", "formulas", "io", "plot", "cli", "__main__"]
NOT_FOR = {
    "physics": {"xarray", "pandas", "dask", "distributed", "netCDF4", "click", "matplotlib"},
    "labelled": {"distributed", "netCDF4", "click", "matplotlib"},
    "io": {"click", "matplotlib"},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_part_of_the_package_is_a_layer():
    parts = {p.relative_to(ROOT / "atmoref").parts[0] for p in (ROOT / "atmoref").rglob("*.py")}
    assert {part.removesuffix(".py") for part in parts} == {*LAYERS, "__init__"}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    home = ROOT / "atmoref" / layer
    # The package's own front door leads to every layer, so it is for the command alone.
    allowed = LAYERS[: LAYERS.index(layer) + 1] + ([""] if layer == "cli" else [])
    for path in list(home.rglob("*.py")) or [home.with_suffix(".py")]:
        for name in imports(path):
            package, part, *_ = [*name.split("."), ""]
            assert package not in NOT_FOR.get(layer, ()), f"{path} imports {name}"
            assert package != "atmoref" or part in allowed, f"{path} imports {name}"


def test_the_manual_lists_every_public_name():
    listed = set(
        re.findall(r"^::: atmoref\.(\w+)", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    )
    assert listed == {*atmoref.__all__, "formulas", "plot"} - {"__version__"}
    assert all(getattr(atmoref, name).__doc__ for name in listed)
