"""Each way of installing gives a tool that segments with its own weights, outside the checkout."""

import os
import subprocess
import sys
import sysconfig

import pytest

import mccli

from helpers import ROOT, label_names

pytestmark = pytest.mark.packaging
WITHOUT_CUDA = os.environ | {"MCCLI_CUDA": "OFF"}


@pytest.fixture(scope="module")
def dist(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    subprocess.run(
        [sys.executable, "-m", "build", "-o", folder, ROOT], env=WITHOUT_CUDA, check=True
    )
    return folder


@pytest.mark.parametrize("kind", ["wheel", "sdist", "git"])
def test_an_installed_copy_segments(kind, request, chair, folder):
    if kind == "git":
        source = f"git+{ROOT.as_uri()}"
    else:
        (source,) = request.getfixturevalue("dist").glob("*.whl" if kind == "wheel" else "*.tar.gz")
    install = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-cache-dir",
        "--target",
        "site",
    ]
    subprocess.run([*install, source], env=WITHOUT_CUDA, check=True)

    # Without `site`, the dependencies are found but the editable install of the checkout is not.
    path = os.pathsep.join([str(folder / "site"), sysconfig.get_path("purelib")])

    def installed(*arguments):
        command = [sys.executable, "-S", folder / "site/bin/mccli", *arguments]
        return subprocess.check_output(command, env=os.environ | {"PYTHONPATH": path}, text=True)

    installed("segment", "chair.ply")
    assert (label_names(mccli.read("chair.segmented.ply")) == label_names(chair)).mean() > 0.9
    assert str(folder / "site/mccli/models/parts.safetensors") in installed("models", "--json")
    assert "no CUDA back end" in installed("--version")
