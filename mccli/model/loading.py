"""Loads each model once."""

import os
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from mccli import bundled
from mccli.errors import FileError
from mccli.model.device import choose_gpu
from mccli.model.file import Model
from mccli.progress import log

if TYPE_CHECKING:
    import torch

ModelLike: TypeAlias = str | os.PathLike[str] | Model
ANY_TASK = ("classify", "parts", "rooms", "normals")  # as released; it admits the newer ones too


@lru_cache(8)
def _load(path: Path, changed: int, gpu: "torch.device | None") -> Model:
    log.debug("loading %s", path)
    model = Model.load(path)
    if gpu is not None:
        model.network.to(gpu)
    return model


def load_model(model: ModelLike, device: str = "auto", tasks: tuple[str, ...] = ANY_TASK) -> Model:
    """A bundled network by name, or a file that `mccli train` wrote."""
    if not isinstance(model, Model):
        name = os.fspath(model)
        path = bundled.model_path(name if isinstance(model, str) else Path(name))
        if not path.exists():
            raise FileError(
                name, f"no such model file; the bundled ones are {', '.join(bundled.NAMES)}"
            )
        model = replace(_load(path, path.stat().st_mtime_ns, choose_gpu(device)), name=name)
    if tasks != ANY_TASK and model.description.task not in tasks:
        wanted = " or ".join([", ".join(tasks[:-1]), tasks[-1]] if tasks[1:] else tasks)
        raise FileError(model.name, f"a model for {model.description.task}, not {wanted}")
    return model
