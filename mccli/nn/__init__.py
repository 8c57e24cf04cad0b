"""Monte Carlo convolution and the Poisson-disk hierarchy as PyTorch modules."""

from mccli.ext.runtime import share_threads_with_torch
from mccli.nn.conv import MCConv, MultiSamplingConv
from mccli.nn.hierarchy import PointHierarchy, Sampling

share_threads_with_torch()

__all__ = ["MCConv", "MultiSamplingConv", "PointHierarchy", "Sampling"]
