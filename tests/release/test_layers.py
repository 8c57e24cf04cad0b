import ast

import pytest

from helpers import ROOT

LAYERS = [
    "ext", "io", "sampling", "synthetic", "raster", "preview", "networks", "nn", "model",
    "preprocess", "compat", "inference", "datasets", "transforms", "evaluation", "training",
    "bench", "cli",
]  # fmt: skip


def imported_packages(source):
    """The packages of mccli that the source imports, however it spells the import."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return {name.split(".")[1] for name in names if name.startswith("mccli.")}


@pytest.mark.parametrize(
    "source", ["import mccli.cli", "from mccli import io, cli", "from mccli.cli.main import x"]
)
def test_every_spelling_of_an_import_is_seen(source):
    assert "cli" in imported_packages(source)


def test_every_package_has_a_layer():
    assert {path.parent.name for path in ROOT.glob("mccli/*/__init__.py")} <= set(LAYERS)


def test_a_package_imports_only_from_those_before_it():
    for place, layer in enumerate(LAYERS):
        for path in (ROOT / "mccli" / layer).rglob("*.py"):
            assert not imported_packages(path.read_text()) & set(LAYERS[place + 1 :]), path
