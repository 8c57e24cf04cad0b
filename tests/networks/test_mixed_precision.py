import copy

import pytest
import safetensors.torch
import torch
from torch import nn

import mccli
from mccli.synthetic.shapes import shape_cloud
from mccli.training import trainer
from mccli.training.mixed_precision import use_bfloat16

RECIPE = """
task = "parts"
epochs = 2
batch_size = 2
points = 300
options = { radii = [0.08, 0.16], widths = [16, 16], depths = [1, 1] }
"""


@pytest.mark.parametrize("rows", [256, 1001])
def test_outputs_and_gradients_are_near_those_of_float32(rows):
    torch.manual_seed(0)
    exact = nn.Sequential(nn.Linear(24, 48), nn.Tanh(), nn.Linear(48, 16, bias=False))
    mixed = copy.deepcopy(exact)
    use_bfloat16(mixed)
    features, upstream = torch.randn(rows, 24, requires_grad=True), torch.randn(rows, 16)

    def results(network):
        out = network(features)
        return out, *torch.autograd.grad(out, [features, *network.parameters()], upstream)

    for found, expected in zip(results(mixed), results(exact), strict=True):
        assert found.dtype == torch.float32
        assert 0 < (found - expected).norm() < 0.01 * expected.norm()


@pytest.mark.parametrize("is_supported", [True, False])
def test_a_run_uses_it_where_the_cpu_has_it_and_resumes_exactly(
    run, folder, monkeypatch, is_supported
):
    monkeypatch.setattr(trainer, "has_bfloat16", lambda device: is_supported)
    (folder / "data/chair").mkdir(parents=True)
    for seed in range(5):
        mccli.write(shape_cloud("chair", 400, seed), f"data/chair/{seed}.ply")
    (folder / "plain.toml").write_text(RECIPE)
    (folder / "mixed.toml").write_text(RECIPE + "mixed_precision = true")
    train = "train parts data --threads 1 --device cpu --recipe"
    run(f"{train} plain.toml -o plain.safetensors")
    run(f"{train} mixed.toml -o whole.safetensors")
    run(f"{train} mixed.toml -o resumed.safetensors --minutes 1e-9")
    run(f"{train} mixed.toml -o resumed.safetensors --resume")

    plain, whole, resumed = (
        safetensors.torch.load_file(f"{name}.checkpoint") for name in ("plain", "whole", "resumed")
    )
    torch.testing.assert_close(whole, resumed, rtol=0, atol=0)
    assert any(not torch.equal(plain[name], whole[name]) for name in plain) == is_supported
