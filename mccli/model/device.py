"""Chooses where networks run."""

import os
from functools import cache

import torch

from mccli import ext
from mccli.errors import DeviceError, warn
from mccli.nn import MCConv, Sampling

PROBE_POINTS = 512


def why_no_gpu() -> str | None:
    causes = [ext.why_no_cuda()]
    if not torch.cuda.is_available():
        causes.append("torch finds no GPU" if torch.version.cuda else "torch is a CPU-only build")
    return ", and ".join(cause for cause in causes if cause) or None


def _convolved(device: torch.device) -> torch.Tensor:
    with torch.random.fork_rng(devices=()), torch.no_grad():
        torch.default_generator.manual_seed(0)
        conv = MCConv(8, radius=0.2).to(device)
        points, features = (torch.rand(PROBE_POINTS, width).to(device) for width in (3, 8))
        return conv(features, Sampling(points)).cpu()


@cache
def why_untrusted(device: torch.device) -> str | None:
    """Runs one small convolution there, so that a wrong build fails now and not in mid-run."""
    try:
        found = _convolved(device)
    except RuntimeError as error:
        return f"a trial convolution failed on it ({str(error).splitlines()[0]})"
    expected = _convolved(torch.device("cpu"))
    agrees = (found - expected).abs().mean() <= 1e-3 * expected.abs().mean()
    return None if agrees else "a trial convolution on it differs from the CPU's"


def choose_device(name: str) -> torch.device:
    """For "auto", a GPU only if both torch and the core can use it, and it passes a trial."""
    if name not in ("auto", "cpu", "cuda"):
        raise ValueError(f"the device is auto, cpu or cuda, not '{name}'")
    if name == "cpu" or (name == "auto" and not torch.cuda.is_available()):
        return torch.device("cpu")
    gpu = torch.device("cuda", int(os.environ.get("LOCAL_RANK", "0")))
    if not (cause := why_no_gpu()):
        if "LOCAL_RANK" in os.environ:
            torch.cuda.set_device(gpu)  # or every rank would take memory on the first
        cause = why_untrusted(gpu)
    if cause and name == "cuda":
        raise DeviceError(f"cannot use CUDA: {cause}")
    if cause:
        _warn_once(cause)
    return torch.device("cpu") if cause else gpu


@cache
def _warn_once(cause: str) -> None:
    warn(f"the GPU is not used: {cause}. --device cpu hides this")
