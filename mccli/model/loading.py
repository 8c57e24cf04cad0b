"""Chooses the device, and loads each model once."""

import os
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import TypeAlias

import torch

from mccli import bundled, ext
from mccli.errors import DeviceError, FileError
from mccli.model.file import Model
from mccli.progress import log

ModelLike: TypeAlias = str | os.PathLike[str] | Model


def why_no_gpu() -> str | None:
    causes = [ext.why_no_cuda()]
    if not torch.cuda.is_available():
        causes.append("torch finds no GPU" if torch.version.cuda else "torch is a CPU-only build")
    return ", and ".join(cause for cause in causes if cause) or None


def choose_device(name: str) -> torch.device:
    """ "auto" takes a GPU only when both torch and the core can use one."""
    if name not in ("auto", "cpu", "cuda"):
        raise ValueError(f"the device is auto, cpu or cuda, not '{name}'")
    if name == "cpu" or (name == "auto" and not torch.cuda.is_available()):
        return torch.device("cpu")
    cause = why_no_gpu()
    if cause and name == "cuda":
        raise DeviceError(f"cannot use CUDA: {cause}")
    return torch.device("cpu" if cause else f"cuda:{os.environ.get('LOCAL_RANK', '0')}")


@lru_cache(8)
def _load(path: Path, changed: int, device: torch.device) -> Model:
    log.debug("loading %s", path)
    model = Model.load(path)
    model.network.to(device)
    return model


def load_model(
    model: ModelLike, device: str = "auto", tasks: tuple[str, ...] = bundled.NAMES
) -> Model:
    """A bundled network by name, or a file that `mccli train` wrote."""
    if not isinstance(model, Model):
        name = os.fspath(model)
        path = bundled.model_path(name if isinstance(model, str) else Path(name))
        if not path.exists():
            raise FileError(
                name, f"no such model file; the bundled ones are {', '.join(bundled.NAMES)}"
            )
        model = replace(_load(path, path.stat().st_mtime_ns, choose_device(device)), name=name)
    if model.description.task not in tasks:
        wanted = " or ".join([", ".join(tasks[:-1]), tasks[-1]] if tasks[1:] else tasks)
        raise FileError(model.name, f"a model for {model.description.task}, not {wanted}")
    return model
