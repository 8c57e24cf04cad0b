"""Resample, segment and classify point clouds with Monte Carlo convolutions.

Everything is imported on first use, so that `import mccli` does not load torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mccli.cloud import PointCloud as PointCloud
    from mccli.errors import MccliError as MccliError
    from mccli.errors import MccliWarning as MccliWarning
    from mccli.ext import set_threads as set_threads
    from mccli.inference.normals.predict_normals import predict_normals as predict_normals
    from mccli.inference.objects.classify import Classification as Classification
    from mccli.inference.objects.classify import classify as classify
    from mccli.inference.rasterize import rasterize as rasterize
    from mccli.inference.segment import segment as segment
    from mccli.inference.streaming.files import segment_file as segment_file
    from mccli.io import read as read
    from mccli.io import write as write
    from mccli.model.loading import load_model as load_model
    from mccli.sampling.merge import merge as merge
    from mccli.sampling.poisson import poisson_sample as poisson_sample
    from mccli.sampling.resample import resample as resample
    from mccli.sampling.select import select as select

__version__ = "0.1.0"

_HOMES = {
    "Classification": "inference.objects.classify",
    "MccliError": "errors",
    "MccliWarning": "errors",
    "PointCloud": "cloud",
    "classify": "inference.objects.classify",
    "load_model": "model.loading",
    "merge": "sampling.merge",
    "poisson_sample": "sampling.poisson",
    "predict_normals": "inference.normals.predict_normals",
    "rasterize": "inference.rasterize",
    "read": "io",
    "resample": "sampling.resample",
    "segment": "inference.segment",
    "segment_file": "inference.streaming.files",
    "select": "sampling.select",
    "set_threads": "ext",
    "write": "io",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "nn":
        return importlib.import_module("mccli.nn")
    if name not in _HOMES:
        raise AttributeError(f"module 'mccli' has no attribute '{name}'")
    return getattr(importlib.import_module(f"mccli.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "nn"]
