"""The benchmark suites. Each is a module whose `run(settings)` yields sections of measurements."""

import importlib
from collections.abc import Iterator

from mccli.bench.results import Section, Settings

DEFAULT_SUITES = ("sampling", "kernels", "networks", "robustness")
SUITES = (*DEFAULT_SUITES, "files", "scenes", "rasters", "scale")


def run_suite(name: str, settings: Settings) -> Iterator[Section]:
    yield from importlib.import_module(f"mccli.bench.{name}").run(settings)
