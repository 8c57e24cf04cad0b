"""Turns a network of `mccli.networks` into a torch module with the same `forward` and weights."""

from collections.abc import Callable
from functools import cache
from typing import Any

from torch import Tensor, nn
from torch.nn import functional

from mccli import networks
from mccli.networks import layers
from mccli.nn.conv import MCConv
from mccli.nn.hierarchy import PointHierarchy


class Network(nn.Module, networks.Network):
    """A network that torch runs and can train."""


class Norm(nn.BatchNorm1d):
    """Batch norm that also takes a batch of one row, as a coarse level can be."""

    def forward(self, input: Tensor) -> Tensor:
        if self.training and len(input) < 2:
            statistics = self.running_mean, self.running_var
            return functional.batch_norm(input, *statistics, self.weight, self.bias, eps=self.eps)
        return super().forward(input)


def _conv(layer: layers.Conv) -> MCConv:
    conv = MCConv(
        layer.in_channels,
        layer.out_channels,
        radius=layer.radius,
        mlp_width=layer.mlp_width,
        estimator=layer.estimator,
        max_neighbors=layer.max_neighbors,
    )
    if layer.starts_as_interpolation:
        conv.get_parameter("kernel.mix").data.mul_(0.5)[:2] += 1
    return conv


_TWINS: dict[type, Callable[[Any], nn.Module]] = {
    layers.BatchNorm: lambda layer: Norm(layer.width),
    layers.Conv: _conv,
    layers.Dropout: lambda layer: nn.Dropout(layer.share),
    layers.Hierarchy: lambda layer: PointHierarchy(layer.radii, center=False),
    layers.LayerNorm: lambda layer: nn.LayerNorm(layer.width),
    layers.Linear: lambda layer: nn.Linear(layer.inputs, layer.outputs, layer.bias),
    layers.ModuleList: lambda parts: nn.ModuleList(map(to_torch, parts)),
    layers.ReLU: lambda layer: nn.ReLU(inplace=True),
    layers.Sequential: lambda parts: nn.Sequential(*map(to_torch, parts)),
}


@cache
def _torch_class(definition: type[layers.Module]) -> type[nn.Module]:
    """A torch module that has the definition's methods too."""
    base: type[nn.Module] = (
        nn.ModuleList if issubclass(definition, layers.ModuleList) else nn.Module
    )
    if issubclass(definition, networks.Network):
        base = Network
    members = {
        "forward": definition.forward,
        "__reduce__": lambda self: (_without_parts, (definition,), self.__getstate__()),
    }
    return type(definition.__name__, (base, definition), members)


def _without_parts(definition: Any) -> nn.Module:
    return _torch_class(definition)()


def to_torch(module: layers.Module) -> Any:
    """Its weights are new, and drawn in the order of its parts."""
    if type(module) in _TWINS:
        return _TWINS[type(module)](module)
    twin = _without_parts(type(module))
    for name, value in vars(module).items():
        setattr(twin, name, to_torch(value) if isinstance(value, layers.Module) else value)
    return twin
