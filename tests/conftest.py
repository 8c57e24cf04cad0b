import importlib
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

import mccli
from mccli import ext
from mccli.cli.main import cli
from mccli.ext import place
from mccli.synthetic.shapes import shape_cloud

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

ORDERS = ("forward", "backward", "shuffled")


def pytest_addoption(parser):
    parser.addoption("--require-gpu", action="store_true", help="Fail, not skip, without a GPU.")


@pytest.fixture
def gpu(request):
    from mccli.model.device import why_no_gpu

    if cause := why_no_gpu():
        (pytest.fail if request.config.getoption("--require-gpu") else pytest.skip)(cause)
    return "cuda"


@pytest.fixture(scope="session")
def emulated():
    folder = Path(os.environ.get("MCCLI_EMULATION", Path(__file__).parents[1] / "build/emulation"))
    if "MCCLI_EMULATION" not in os.environ and not any(folder.glob("_emulated*.so")):
        pytest.skip("`make emulation` builds the emulated CUDA back end")
    sys.path.insert(0, str(folder.absolute()))
    return importlib.import_module("_emulated")


@pytest.fixture(
    params=[
        *ext.instruction_sets(),
        *(f"emulated-{order}" for order in ORDERS),
        pytest.param("cuda", marks=pytest.mark.gpu),
    ]
)
def device(request, monkeypatch):
    """Runs a test on each back end in turn. Its value is the torch device to use."""
    if request.param == "cuda":
        yield request.getfixturevalue("gpu")
    elif request.param.startswith("emulated"):
        module = request.getfixturevalue("emulated")
        module.set_order(ORDERS.index(request.param.partition("-")[2]))
        monkeypatch.setattr(place, "host_back_end", module)
        yield "cpu"
    else:
        ext.use_instruction_set(request.param)
        yield "cpu"
        ext.use_instruction_set(ext.instruction_sets()[-1])


@pytest.fixture(autouse=True)
def _same_threads_afterwards():
    threads = ext.thread_count()
    yield
    ext.set_threads(threads)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def run(folder):
    """Calls the real command in this process, in an empty folder, and checks its exit code."""

    def call(command, *, stdin=None, code=0):
        words = command.split() if isinstance(command, str) else list(map(str, command))
        result = CliRunner().invoke(cli, words, input=stdin, catch_exceptions=False)
        assert result.exit_code == code, result.stderr
        assert "unexpected" not in result.stderr
        return result

    return call


@pytest.fixture
def chair(folder):
    """`chair.ply`, with a field of its own. Returns the points with their true labels."""
    truth = shape_cloud("chair", 6000)
    serial = np.arange(len(truth), dtype=np.int32)
    mccli.write(mccli.PointCloud(truth.xyz.astype(np.float32), {"serial": serial}), "chair.ply")
    return truth
