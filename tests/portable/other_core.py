"""A pytest plugin: the tests run on the core in the folder MCCLI_TESTED_CORE."""

import importlib.util
import os
import sys
from pathlib import Path

(path,) = Path(os.environ["MCCLI_TESTED_CORE"]).glob("_cpu*.so")
spec = importlib.util.spec_from_file_location("mccli.ext._cpu", path)
core = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(core)


def pytest_sessionstart():
    from mccli.ext import runtime

    assert runtime._cpu is core
