"""Chooses where networks run. It imports torch only if there may be a GPU."""

import ctypes
import os
import sys
from functools import cache
from typing import TYPE_CHECKING

from mccli import ext
from mccli.errors import DeviceError, warn

if TYPE_CHECKING:
    import torch

PROBE_POINTS = 512


@cache
def _driver_finds_gpu() -> bool:
    try:
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return bool(driver.cuInit(0) == 0)  # it fails if no device is visible


def why_no_gpu() -> str | None:
    import torch

    causes = [ext.why_no_cuda()]
    if not torch.cuda.is_available():
        causes.append("torch finds no GPU" if torch.version.cuda else "torch is a CPU-only build")
    return ", and ".join(cause for cause in causes if cause) or None


def _convolved(device: "torch.device") -> "torch.Tensor":
    import torch

    from mccli.nn import MCConv, Sampling

    with torch.random.fork_rng(devices=()), torch.no_grad():
        torch.default_generator.manual_seed(0)
        conv = MCConv(8, radius=0.2).to(device)
        points, features = (torch.rand(PROBE_POINTS, width).to(device) for width in (3, 8))
        return conv(features, Sampling(points)).cpu()


@cache
def why_untrusted(device: "torch.device") -> str | None:
    """Runs one small convolution there, so that a wrong build fails now and not in mid-run."""
    import torch

    try:
        found = _convolved(device)
    except RuntimeError as error:
        return f"a trial convolution failed on it ({str(error).splitlines()[0]})"
    expected = _convolved(torch.device("cpu"))
    agrees = (found - expected).abs().mean() <= 1e-3 * expected.abs().mean()
    return None if agrees else "a trial convolution on it differs from the CPU's"


def choose_device(name: str) -> "torch.device":
    import torch

    return choose_gpu(name) or torch.device("cpu")


def choose_gpu(name: str) -> "torch.device | None":
    """None is the CPU. "auto" takes a GPU that torch and the core can use, if a trial passes."""
    if name not in ("auto", "cpu", "cuda"):
        raise ValueError(f"the device is auto, cpu or cuda, not '{name}'")
    if name == "cpu" or (name == "auto" and not _driver_finds_gpu()):
        return None
    import torch

    if name == "auto" and not torch.cuda.is_available():
        return None
    gpu = torch.device("cuda", int(os.environ.get("LOCAL_RANK", "0")))
    if not (cause := why_no_gpu()):
        if "LOCAL_RANK" in os.environ:
            torch.cuda.set_device(gpu)  # or every rank would take memory on the first
        cause = why_untrusted(gpu)
    if cause and name == "cuda":
        raise DeviceError(f"cannot use CUDA: {cause}")
    if cause:
        _warn_once(cause)
    return None if cause else gpu


@cache
def _warn_once(cause: str) -> None:
    warn(f"the GPU is not used: {cause}. --device cpu hides this")
