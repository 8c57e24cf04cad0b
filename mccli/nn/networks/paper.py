"""The networks of Hermosilla et al. 2018, layer for layer.

In the diagrams, `a→b r` is a single-feature convolution from level a to level b with radius r,
`a r` one within a level, `⇒C` a multi-feature one, `[C]` a 1×1 layer and `+` concatenation.
Batch norm and ReLU come before every layer but the first.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from mccli.networks import Inputs, Outputs, Shape
from mccli.nn.conv import MCConv
from mccli.nn.conversion import Network, Norm
from mccli.nn.hierarchy import PointHierarchy, Sampling

ALL = math.sqrt(3) + 0.1  # reaches across any cloud whose longest side is 1
POOLING_BANDWIDTH = 0.2
MAX_NEIGHBORS = 512  # the paper has no cap; its clouds seldom come near this one

Levels = Sequence[Sampling]


def join(*features: Tensor) -> Tensor:
    return torch.cat(features, dim=1)


class Layer(nn.Module):
    """An optional 1×1 layer, then a convolution from one level to another."""

    def __init__(self, before: list[nn.Module], conv: MCConv, source: int, target: int) -> None:
        super().__init__()
        self.before, self.conv = nn.Sequential(*before), conv
        self.source, self.target = source, target

    def forward(self, features: Tensor, levels: Levels) -> Tensor:
        out: Tensor = self.conv(self.before(features), levels[self.source], levels[self.target])
        return out


@dataclass(frozen=True)
class Layers:
    """Makes layers with one network's settings."""

    estimator: str = "mc"
    mlp_width: int = 8
    dropout: float = 0.2
    bandwidth: float = 0.25  # but for pooling

    def _prelude(self, channels: int, dropout: float) -> list[nn.Module]:
        return [Norm(channels), nn.ReLU(inplace=True), nn.Dropout(dropout)]

    def _conv(
        self, channels: int, out: int | None, levels: tuple[int, int], radius: float
    ) -> MCConv:
        return MCConv(
            channels,
            out,
            radius=radius,
            kernels_per_mlp=8,
            mlp_width=self.mlp_width,
            estimator=self.estimator,
            bandwidth=POOLING_BANDWIDTH if levels[1] > levels[0] else self.bandwidth,
            max_neighbors=MAX_NEIGHBORS,
        )

    def first(self, levels: tuple[int, int], radius: float, out: int) -> Layer:
        return Layer([], self._conv(1, out, levels, radius), *levels)

    def conv(
        self,
        channels: int | tuple[int, int],
        levels: tuple[int, int],
        radius: float,
        out: int | None = None,
    ) -> Layer:
        """`channels` as a pair puts a 1×1 layer from the first to the second in front."""
        before: list[nn.Module] = []
        if isinstance(channels, tuple):
            before = [*self._prelude(channels[0], self.dropout), nn.Linear(*channels)]
            channels = channels[1]
        before += self._prelude(channels, self.dropout)
        return Layer(before, self._conv(channels, out, levels, radius), *levels)

    def mlp(self, *channels: int, normalise_input: bool = True) -> nn.Sequential:
        layers: list[nn.Module] = []
        for inputs, outputs in itertools.pairwise(channels):
            if layers or normalise_input:
                layers += self._prelude(inputs, 2.5 * self.dropout if layers else self.dropout)
            layers.append(nn.Linear(inputs, outputs))
        return nn.Sequential(*layers)


class Descent(nn.Module):
    """p = pool; p + conv(p)"""

    def __init__(self, pool: Layer, conv: Layer) -> None:
        super().__init__()
        self.pool, self.conv = pool, conv

    def forward(self, features: Tensor, levels: Levels) -> Tensor:
        pooled = self.pool(features, levels)
        return join(pooled, self.conv(pooled, levels))


class _Tail(nn.Module):
    """[8k], p = 1→2 0.8; p + ([8k], 2 1.2); [32k], 2→3 all; MLP 16k, 8k, classes"""

    def __init__(self, make: Layers, inputs: int, k: int, classes: int) -> None:
        super().__init__()
        self.descent = Descent(
            make.conv((inputs, 8 * k), (1, 2), 0.8), make.conv((8 * k, 8 * k), (2, 2), 1.2)
        )
        self.pool = make.conv((16 * k, 32 * k), (2, 3), ALL)
        self.head = make.mlp(32 * k, 16 * k, 8 * k, classes)

    def forward(self, features: Tensor, levels: Levels) -> Tensor:
        logits: Tensor = self.head(self.pool(self.descent(features, levels), levels))
        return logits


class Classifier(Network):
    """Path 1: 0 0.1 ⇒k; [2k], p = 0→1 0.2; p + ([2k], 1 0.4); tail. Path 2: 1 0.4 ⇒2k; tail."""

    label_layers = ("tail_1.head.11.", "tail_2.head.11.")

    def __init__(
        self, shape: Shape, k: int = 64, estimator: str = "mc", mlp_width: int = 8
    ) -> None:
        super().__init__()
        make = Layers(estimator, mlp_width)
        self.hierarchy = PointHierarchy((0.1, 0.4, ALL), center=False)
        self.first_1 = make.first((0, 0), 0.1, k)
        self.descent = Descent(
            make.conv((k, 2 * k), (0, 1), 0.2), make.conv((2 * k, 2 * k), (1, 1), 0.4)
        )
        self.tail_1 = _Tail(make, 4 * k, k, shape.categories)
        self.first_2 = make.first((1, 1), 0.4, 2 * k)
        self.tail_2 = _Tail(make, 2 * k, k, shape.categories)

    def forward(self, inputs: Inputs) -> Outputs:
        levels = self.hierarchy(inputs.points, inputs.sizes, inputs.seed)
        ones = inputs.features[:, :1]
        dropped = int(torch.randint(3, ())) if self.training else 0
        paths = []
        if dropped != 1:
            paths.append(self.tail_1(self.descent(self.first_1(ones, levels), levels), levels))
        if dropped != 2:
            paths.append(self.tail_2(self.first_2(ones[levels[1].rows], levels), levels))
        return Outputs(clouds=2 * torch.stack(paths).mean(dim=0))


class Normals(Network):
    """e0 = 0 0.1 ⇒k; two descents to e1 and e2;
    d1 = (e2 2→1 0.8) + e1, [4k], 1 0.4; (d1 1→0 0.2) + e0, [2k], 0 0.1 ⇒3
    """

    def __init__(
        self, shape: Shape, k: int = 32, estimator: str = "mc", mlp_width: int = 8
    ) -> None:
        super().__init__()
        make = Layers(estimator, mlp_width, dropout=0)
        self.hierarchy = PointHierarchy((0.1, 0.4), center=False)
        self.e0 = make.first((0, 0), 0.1, k)
        self.e1 = Descent(make.conv((k, 2 * k), (0, 1), 0.2), make.conv(2 * k, (1, 1), 0.4))
        self.e2 = Descent(make.conv((4 * k, 4 * k), (1, 2), 0.8), make.conv(4 * k, (2, 2), ALL))
        self.up_2 = make.conv(8 * k, (2, 1), 0.8)
        self.d1 = make.conv((12 * k, 4 * k), (1, 1), 0.4)
        self.up_1 = make.conv(4 * k, (1, 0), 0.2)
        self.last = make.conv((5 * k, 2 * k), (0, 0), 0.1, out=3)

    def forward(self, inputs: Inputs) -> Outputs:
        levels = self.hierarchy(inputs.points, inputs.sizes, inputs.seed)
        e0 = self.e0(inputs.features[:, :1], levels)
        e1 = self.e1(e0, levels)
        e2 = self.e2(e1, levels)
        d1 = self.d1(join(self.up_2(e2, levels), e1), levels)
        return Outputs(self.last(join(self.up_1(d1, levels), e0), levels)[inputs.queries])


class FlatNormals(Network):
    """0 0.15 ⇒k; 0 0.15 ⇒3"""

    def __init__(
        self,
        shape: Shape,
        k: int = 32,
        estimator: str = "mc",
        mlp_width: int = 8,
        bandwidth: float = 0.25,
    ) -> None:
        super().__init__()
        make = Layers(estimator, mlp_width, dropout=0, bandwidth=bandwidth)
        self.first = make.first((0, 0), 0.15, k)
        self.last = make.conv(k, (0, 0), 0.15, out=3)

    def forward(self, inputs: Inputs) -> Outputs:
        levels = [Sampling(inputs.points, inputs.sizes, seed=inputs.seed)]
        return Outputs(
            self.last(self.first(inputs.features[:, :1], levels), levels)[inputs.queries]
        )


class Parts(Network):
    """e0 = 0 0.03 ⇒k; three descents to e1, e2 and e3;
    d2 = (e3 3→2 all) + e2, [8k], 2 0.4; d1 = (d2 2→1 0.2) + e1, [4k], 1 0.1;
    d0 = (d1 1→0 0.05) + (d2 2→0 0.2) + e0, [4k], 0 0.03; d0 + category; MLP 4k, 2k, parts
    """

    needs_category = True
    label_layers = ("head.",)

    def __init__(
        self, shape: Shape, k: int = 32, estimator: str = "mc", mlp_width: int = 8
    ) -> None:
        super().__init__()
        make = Layers(estimator, mlp_width)
        self.categories = shape.categories
        self.hierarchy = PointHierarchy((0.025, 0.1, 0.4), center=False)
        self.e0 = make.first((0, 0), 0.03, k)
        self.e1 = Descent(make.conv((k, 2 * k), (0, 1), 0.05), make.conv(2 * k, (1, 1), 0.1))
        self.e2 = Descent(make.conv((4 * k, 4 * k), (1, 2), 0.2), make.conv(4 * k, (2, 2), 0.4))
        self.e3 = Descent(make.conv((8 * k, 8 * k), (2, 3), 0.8), make.conv(8 * k, (3, 3), ALL))
        self.up_3 = make.conv(16 * k, (3, 2), ALL)
        self.d2 = make.conv((24 * k, 8 * k), (2, 2), 0.4)
        self.up_2 = make.conv(8 * k, (2, 1), 0.2)
        self.d1 = make.conv((12 * k, 4 * k), (1, 1), 0.1)
        self.up_1 = make.conv(4 * k, (1, 0), 0.05)
        self.across = make.conv(8 * k, (2, 0), 0.2)
        self.d0 = make.conv((13 * k, 4 * k), (0, 0), 0.03)
        self.norm = nn.Sequential(Norm(4 * k), nn.ReLU(inplace=True), nn.Dropout(make.dropout))
        self.head = make.mlp(
            4 * k + shape.categories, 4 * k, 2 * k, shape.labels, normalise_input=False
        )

    def forward(self, inputs: Inputs) -> Outputs:
        levels = self.hierarchy(inputs.points, inputs.sizes, inputs.seed)
        e0 = self.e0(inputs.features[:, :1], levels)
        e1 = self.e1(e0, levels)
        e2 = self.e2(e1, levels)
        e3 = self.e3(e2, levels)
        d2 = self.d2(join(self.up_3(e3, levels), e2), levels)
        d1 = self.d1(join(self.up_2(d2, levels), e1), levels)
        d0 = self.d0(join(self.up_1(d1, levels), self.across(d2, levels), e0), levels)
        categories = inputs.categories[levels[0].cloud_of_point[inputs.queries]]
        one_hot = nn.functional.one_hot(categories, self.categories)
        return Outputs(self.head(join(self.norm(d0[inputs.queries]), one_hot)))


class Scenes(Network):
    """In metres. Four descents to e1, e2, e3 and e4;
    d3 = (e4 [8k], 4→3 1.6) + e3, [8k], 3 1.6; d2 = (d3 [4k], 3→2 0.8) + e2, [4k], 2 0.8;
    u = (d2 [2k], 2→1 0.4) + (d3 [2k], 3→1 0.8) + (e4 [2k], 4→1 1.6) + e1;
    u + (u [4k], 1 0.4); [4k], 1→0 0.1; MLP 4k, 2k, classes
    """

    label_layers = ("head.11.",)

    def __init__(
        self, shape: Shape, k: int = 32, estimator: str = "mc", mlp_width: int = 8
    ) -> None:
        super().__init__()
        make = Layers(estimator, mlp_width)
        self.hierarchy = PointHierarchy((0.1, 0.2, 0.4, 0.8), center=False)
        self.e1 = Descent(make.first((0, 1), 0.1, k), make.conv(k, (1, 1), 0.4))
        self.e2 = Descent(make.conv((2 * k, 2 * k), (1, 2), 0.4), make.conv(2 * k, (2, 2), 0.8))
        self.e3 = Descent(make.conv((4 * k, 4 * k), (2, 3), 0.8), make.conv(4 * k, (3, 3), 1.6))
        self.e4 = Descent(make.conv((8 * k, 8 * k), (3, 4), 1.6), make.conv(8 * k, (4, 4), 5.0))
        self.up_4 = make.conv((16 * k, 8 * k), (4, 3), 1.6)
        self.d3 = make.conv((16 * k, 8 * k), (3, 3), 1.6)
        self.up_3 = make.conv((8 * k, 4 * k), (3, 2), 0.8)
        self.d2 = make.conv((8 * k, 4 * k), (2, 2), 0.8)
        self.from_2 = make.conv((4 * k, 2 * k), (2, 1), 0.4)
        self.from_3 = make.conv((8 * k, 2 * k), (3, 1), 0.8)
        self.from_4 = make.conv((16 * k, 2 * k), (4, 1), 1.6)
        self.d1 = make.conv((8 * k, 4 * k), (1, 1), 0.4)
        self.up_1 = make.conv((12 * k, 4 * k), (1, 0), 0.1)
        self.head = make.mlp(4 * k, 4 * k, 2 * k, shape.labels)

    def forward(self, inputs: Inputs) -> Outputs:
        levels = self.hierarchy(inputs.points, inputs.sizes, inputs.seed)
        e1 = self.e1(inputs.features[:, :1], levels)
        e2 = self.e2(e1, levels)
        e3 = self.e3(e2, levels)
        e4 = self.e4(e3, levels)
        d3 = self.d3(join(self.up_4(e4, levels), e3), levels)
        d2 = self.d2(join(self.up_3(d3, levels), e2), levels)
        u = join(self.from_2(d2, levels), self.from_3(d3, levels), self.from_4(e4, levels), e1)
        u = join(u, self.d1(u, levels))
        return Outputs(self.head(self.up_1(u, [levels[0].subset(inputs.queries), levels[1]])))
