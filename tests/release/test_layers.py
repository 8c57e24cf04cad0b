import re

from helpers import ROOT

LAYERS = ["ext", "io", "sampling", "preview", "nn", "model", "tasks", "training", "bench", "cli"]


def test_a_package_imports_only_from_those_below_it():
    for place, layer in enumerate(LAYERS):
        for path in (ROOT / "mccli" / layer).rglob("*.py"):
            imported = set(re.findall(r"from mccli(?:\.| import )(\w+)", path.read_text()))
            assert not imported & set(LAYERS[place + 1 :]), path
