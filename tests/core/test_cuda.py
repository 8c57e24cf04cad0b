"""The CUDA back end's edges. The `device` fixture tests its results with the CPU's."""

import os
import re
import shutil
import subprocess

import numpy as np
import pytest
import torch

import mccli
from mccli import ext
from mccli.cli.console import explain
from mccli.ext import place, runtime
from mccli.model import device as devices
from mccli.model.device import choose_device, why_no_gpu
from mccli.nn import MCConv, Sampling
from mccli.synthetic.shapes import shape_cloud

from helpers import ROOT, sphere


def test_the_emulator_notices_a_missing_barrier(emulated):
    emulated.set_order(1)
    assert emulated.hand_over(True) == 1
    assert np.isnan(emulated.hand_over(False))


def test_running_out_of_gpu_memory_is_a_clear_error(emulated, monkeypatch):
    monkeypatch.setattr(place, "host_back_end", emulated)
    emulated.run_out_of_memory()
    with pytest.raises(RuntimeError) as failure:
        ext.poisson_disk(sphere(10), 0.5)
    for error in (failure.value, torch.cuda.OutOfMemoryError("from torch's allocator")):
        assert explain(error) == "the GPU ran out of memory; try --device cpu"


@pytest.mark.skipif(os.environ.get("MCCLI_CUDA") != "ON", reason="the build need not have CUDA")
def test_a_build_with_cuda_imports_with_or_without_a_driver():
    assert isinstance(runtime.cuda_module().why_unusable(), str)


@pytest.mark.skipif(not why_no_gpu(), reason="this machine has a GPU")
@pytest.mark.parametrize("command", ["segment", "poisson-sample"])
def test_asking_for_a_missing_gpu_says_what_is_missing(run, chair, command):
    assert why_no_gpu() in run(f"{command} chair.ply --device cuda", code=1).stderr


@pytest.fixture
def pretended_gpu(monkeypatch):
    """Both torch and the core say that there is one, and its convolutions run on the CPU."""
    convolved = devices._convolved
    monkeypatch.setattr(devices, "_driver_finds_gpu", lambda: True)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(ext, "why_no_cuda", lambda: None)

    def behave(on_gpu):
        devices.why_untrusted.cache_clear()
        devices._warn_once.cache_clear()
        right = convolved(torch.device("cpu"))
        monkeypatch.setattr(
            devices, "_convolved", lambda d: on_gpu(right) if d.index is not None else right
        )

    behave(lambda right: right)
    yield behave
    behave(None)


def test_auto_warns_when_torch_has_a_gpu_that_the_core_cannot_use(pretended_gpu, monkeypatch):
    assert choose_device("auto").type == "cuda"
    monkeypatch.setattr(ext, "why_no_cuda", lambda: "no back end")
    with pytest.warns(mccli.MccliWarning, match="GPU is not used: no back end"):
        assert choose_device("auto").type == "cpu"


def no_kernel_image(right):
    raise RuntimeError("no kernel image is available")


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (no_kernel_image, "no kernel image"),
        (lambda r: 1.01 * r, "differs"),
        (lambda r: r * np.nan, "differs"),
    ],
)
def test_a_gpu_that_fails_its_trial_is_not_used(pretended_gpu, fault, cause, run):
    pretended_gpu(fault)
    with pytest.warns(mccli.MccliWarning, match=cause):
        assert choose_device("auto").type == "cpu"
    with pytest.raises(mccli.MccliError, match=cause):
        choose_device("cuda")
    assert cause in run("--version").stdout


def test_each_rank_makes_its_own_gpu_the_current_one(pretended_gpu, monkeypatch):
    current = []
    monkeypatch.setenv("LOCAL_RANK", "3")
    monkeypatch.setattr(torch.cuda, "set_device", current.append)
    assert [choose_device("auto")] == current == [torch.device("cuda:3")]


@pytest.mark.skipif(torch.cuda.is_available(), reason="torch has a GPU")
def test_the_version_is_not_ready_without_torchs_cuda(run, monkeypatch):
    monkeypatch.setattr(ext, "why_no_cuda", lambda: None)
    assert "cuda: not usable: torch" in run("--version").stdout


@pytest.mark.skipif(not shutil.which("nvcc"), reason="needs nvcc")
@pytest.mark.parametrize("name", ["shared_mlp", "grouped_mlp", "poisson_disk", "radius_search"])
def test_no_kernel_spills_registers(name, tmp_path):
    core = ROOT / "mccli/ext"
    command = ["nvcc", "-std=c++17", "-arch=sm_75", "-cubin", "-Xptxas=-v", f"-I{core}"]
    command += [core / f"cuda/{name}.cu", "-o", tmp_path / "kernels.cubin"]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert set(re.findall(r"(\d+) bytes spill", report)) == {"0"}


@pytest.mark.gpu
def test_work_follows_the_callers_stream(gpu):
    conv, points = MCConv(8, radius=0.1).to(gpu), torch.from_numpy(sphere(50_000)).to(gpu)
    features = torch.randn(50_000, 8, device=gpu)
    expected = conv(2 * features, Sampling(points))
    torch.cuda.synchronize()
    with torch.cuda.stream(torch.cuda.Stream()):
        cloud = Sampling(points)
        conv(features, cloud)
        torch.cuda._sleep(10**8)
        result = conv(2 * features, cloud)
    torch.cuda.synchronize()
    torch.testing.assert_close(result, expected)


@pytest.mark.gpu
def test_the_bundled_networks_agree_with_the_cpu(gpu):
    points = shape_cloud("chair", 20_000).xyz
    labels = [mccli.segment(points, device=name)["label"] for name in ("cpu", gpu)]
    normals = [mccli.predict_normals(points, device=name).normals for name in ("cpu", gpu)]
    assert np.mean(labels[0] == labels[1]) > 0.995
    assert np.mean((normals[0] * normals[1]).sum(axis=1) > 0.999) > 0.995
    assert mccli.classify(points, device=gpu).label == "chair"
