"""Where an array lives, and so which back end works on it."""

import sys
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

from mccli.errors import DeviceError
from mccli.ext import _cpu, runtime

# A NumPy array or a torch tensor. Naming both here would import torch.
Array: TypeAlias = Any

# What runs on arrays in host memory. The tests put the emulated CUDA back end here.
host_back_end: ModuleType = _cpu


class Place:
    """Allocates beside an array, of its kind, and names the back end and stream to use."""

    def __init__(self, like: Array) -> None:
        self._tensor = None if isinstance(like, np.ndarray) else like
        self.core = host_back_end
        self.device_index = 0
        self.stream = 0
        if self._tensor is None or like.is_cpu:
            return
        cuda = runtime.cuda_module()
        if cuda is None or not like.is_cuda:
            cause = runtime.why_no_cuda() if like.is_cuda else "only cpu and cuda are supported"
            raise DeviceError(f"cannot work on {like.device}: {cause}")
        self.core = cuda
        self.device_index = like.device.index
        self.stream = sys.modules["torch"].cuda.current_stream(like.device).cuda_stream

    def call(self, operation: str, *arguments: Any) -> Any:
        return getattr(self.core, operation)(self, *map(_cheapest_view, arguments))

    def empty(self, shape: tuple[int, ...], dtype: str = "float32") -> Array:
        if self._tensor is None:
            return np.empty(shape, dtype)
        return self._tensor.new_empty(shape, dtype=getattr(sys.modules["torch"], dtype))

    def dense(self, array: Array, dtype: str = "float32") -> Array:
        """The array as the core reads it: contiguous, of this type, and outside autograd."""
        if self._tensor is None:
            return np.ascontiguousarray(array, dtype)
        if array.device != self._tensor.device:
            raise DeviceError(f"tensors are on both {array.device} and {self._tensor.device}")
        wanted = getattr(sys.modules["torch"], dtype)
        array = array.detach() if array.requires_grad else array
        return (array if array.dtype is wanted else array.to(wanted)).contiguous()


def _cheapest_view(argument: Any) -> Any:
    """A tensor in host memory crosses into the core ten times faster as a NumPy view."""
    if isinstance(argument, tuple):
        return tuple(map(_cheapest_view, argument))
    return argument.numpy() if getattr(argument, "is_cpu", False) else argument
