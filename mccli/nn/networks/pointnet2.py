"""PointNet++ with multi-scale grouping (Qi et al. 2017), the paper's baseline.

Its radii are for a cloud in the unit ball, and so are halved for one whose longest side is 1. Its
widths are those of k = 64. Past its limit a group is a random subset, and not the first points.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from mccli import ext
from mccli.ext.surface import Floats
from mccli.networks import Inputs, Outputs, Shape
from mccli.nn.conversion import Network, Norm
from mccli.nn.groups import Groups, pooled_mlp
from mccli.nn.hierarchy import Sampling

# A radius, the most points of a group, and the widths of its MLP.
Scale = tuple[float, int, tuple[int, ...]]
CLASS_LEVELS: tuple[tuple[int, list[Scale]], ...] = (
    (512, [(0.05, 16, (32, 32, 64)), (0.1, 32, (64, 64, 128)), (0.2, 128, (64, 96, 128))]),
    (128, [(0.1, 32, (64, 64, 128)), (0.2, 64, (128, 128, 256)), (0.4, 128, (128, 128, 256))]),
)
POINT_LEVELS: tuple[tuple[int, list[Scale]], ...] = (
    (512, [(0.05, 32, (32, 32, 64)), (0.1, 64, (64, 64, 128)), (0.2, 128, (64, 96, 128))]),
    (128, [(0.2, 64, (128, 128, 256)), (0.4, 128, (128, 196, 256))]),
)


def _widths(k: int, *at_64: int) -> list[int]:
    return [max(1, width * k // 64) for width in at_64]


def _layers(*widths: int) -> nn.Sequential:
    layers: list[nn.Module] = []
    for inputs, outputs in pairwise(widths):
        layers += [nn.Linear(inputs, outputs, bias=False), Norm(outputs), nn.ReLU(inplace=True)]
    return nn.Sequential(*layers)


def _clouds(level: Sampling) -> list[Floats]:
    return np.split(level.points.cpu().numpy(), level.starts[1:-1])


def _farthest(level: Sampling, count: int) -> Sampling:
    picks = [
        start + np.sort(ext.farthest_points(p, min(count, len(p)), first=level.seed % len(p)))
        for start, p in zip(level.starts, _clouds(level), strict=False)
    ]
    return level.subset(torch.from_numpy(np.concatenate(picks)).to(level.points.device))


def _interpolated(features: Tensor, coarse: Sampling, fine: Sampling) -> Tensor:
    """From the three nearest points, by their inverse squared distances."""
    rows, weights = [], []
    for start, known, wanted in zip(coarse.starts, _clouds(coarse), _clouds(fine), strict=False):
        nearest, distances = ext.KdTree(known).nearest(wanted, 3)
        missing = ((0, 0), (0, 3 - nearest.shape[1]))
        rows.append(np.pad(nearest, missing) + start)
        weights.append(np.pad(1 / (distances**2 + 1e-8), missing))
    index, shares = (
        torch.from_numpy(np.concatenate(a)).to(features.device) for a in (rows, weights)
    )
    shares = shares / shares.sum(dim=1, keepdim=True)
    return nn.functional.embedding_bag(index, features, per_sample_weights=shares, mode="sum")


class _Group(nn.Module):
    """The maximum, over a centre's group, of an MLP of each point's features and offset."""

    def __init__(self, inputs: int, scale: Scale, k: int) -> None:
        super().__init__()
        self.radius, self.limit = scale[:2]
        first, *rest = _widths(k, *scale[2])
        self.width = rest[-1]
        # The first layer is linear, so it is applied to each point once and not to each pair.
        self.of_features = nn.Linear(inputs, first, bias=False)
        self.of_place = nn.Linear(3, first, bias=False)
        self.mlp = nn.Sequential(Norm(first), nn.ReLU(inplace=True), *_layers(first, *rest))

    def forward(self, features: Tensor, points: Sampling, centres: Sampling) -> Tensor:
        offsets, members = ext.radius_search(
            points.points,
            centres.points,
            self.radius,
            source_starts=points.starts,
            target_starts=centres.starts,
            limit=self.limit,
            seed=points.seed,
        )
        own = self.of_features(features) + self.of_place(points.points / self.radius)
        middles = self.of_place(centres.points / self.radius)
        return pooled_mlp(self.mlp, Groups(offsets, members, centres.starts), own, middles)


class _Abstraction(nn.Module):
    """Two levels of farthest points, each from groups at several radii; then the whole cloud."""

    def __init__(self, levels: Sequence[tuple[int, list[Scale]]], k: int) -> None:
        super().__init__()
        self.counts, self.widths = [count for count, _ in levels], [1]
        groups = []
        for _, scales in levels:
            groups.append([_Group(self.widths[-1], scale, k) for scale in scales])
            self.widths.append(sum(group.width for group in groups[-1]))
        self.groups = nn.ModuleList(map(nn.ModuleList, groups))
        self.whole = _layers(self.widths[-1] + 3, *_widths(k, 256, 512, 1024))
        self.widths += _widths(k, 1024)

    def forward(self, inputs: Inputs) -> tuple[list[Sampling], list[Tensor]]:
        levels = [Sampling(inputs.points, inputs.sizes, seed=inputs.seed)]
        features = [inputs.features[:, :1]]
        for count, groups in zip(self.counts, self.groups, strict=True):
            levels.append(_farthest(levels[-1], count))
            pooled = [group(features[-1], *levels[-2:]) for group in groups.children()]
            features.append(torch.cat(pooled, dim=1))
        whole = self.whole(torch.cat([features[-1], levels[-1].points], dim=1))
        return levels, [*features, levels[-1].pool(whole)]


class Classifier(Network):
    """abstraction; MLP 512, 256, classes"""

    label_layers = ("head.4.",)

    def __init__(self, shape: Shape, k: int = 64) -> None:
        super().__init__()
        self.abstraction = _Abstraction(CLASS_LEVELS, k)
        whole, first, second = _widths(k, 1024, 512, 256)
        self.head = nn.Sequential(
            _layers(whole, first),
            nn.Dropout(0.4),
            _layers(first, second),
            nn.Dropout(0.4),
            nn.Linear(second, shape.categories),
        )

    def forward(self, inputs: Inputs) -> Outputs:
        return Outputs(clouds=self.head(self.abstraction(inputs)[1][-1]))


class _PerPoint(Network):
    """abstraction; back up each level, with its own features; with the place and category; MLP"""

    def __init__(self, outputs: int, categories: int, dropout: float, k: int) -> None:
        super().__init__()
        self.categories = categories
        self.abstraction = _Abstraction(POINT_LEVELS, k)
        (_, first, second, whole), (wide, narrow) = self.abstraction.widths, _widths(k, 256, 128)
        self.to_second = _layers(whole + second, wide, wide)
        self.to_first = _layers(wide + first, wide, narrow)
        self.head = nn.Sequential(
            _layers(narrow + 3 + categories, narrow, narrow, narrow),
            nn.Dropout(dropout),
            nn.Linear(narrow, outputs),
        )

    def forward(self, inputs: Inputs) -> Outputs:
        levels, (_, first, second, whole) = self.abstraction(inputs)
        second = self.to_second(torch.cat([whole[levels[2].cloud_of_point], second], dim=1))
        first = self.to_first(
            torch.cat([_interpolated(second, levels[2], levels[1]), first], dim=1)
        )
        own = [_interpolated(first, levels[1], levels[0]), inputs.points]
        if self.categories:
            categories = inputs.categories[levels[0].cloud_of_point]
            own.append(nn.functional.one_hot(categories, self.categories))
        return Outputs(self.head(torch.cat(own, dim=1)[inputs.queries]))


class Parts(_PerPoint):
    needs_category = True
    label_layers = ("head.",)

    def __init__(self, shape: Shape, k: int = 32) -> None:
        super().__init__(shape.labels, shape.categories, 0.5, k)


class Normals(_PerPoint):
    def __init__(self, shape: Shape, k: int = 32) -> None:
        super().__init__(3, 0, 0, k)
