"""The classifier and the segmenter that the bundled models use."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from mccli.nn.blocks import Encoder, Norm, Stage, Up, mlp
from mccli.nn.hierarchy import PointHierarchy, Sampling
from mccli.nn.networks.base import Inputs, Network, Outputs, Shape


class Summary(nn.Module):
    """One vector for each cloud, and from it the cloud's category and pose."""

    def __init__(self, inputs: int, width: int, categories: int, dropout: float) -> None:
        super().__init__()
        self.widen = nn.Sequential(Norm(inputs), nn.Linear(inputs, width), nn.ReLU(inplace=True))
        self.embed = nn.Sequential(
            nn.Linear(2 * width, width), nn.LayerNorm(width), nn.ReLU(inplace=True)
        )
        self.dropout = nn.Dropout(dropout)
        self.categories = nn.Linear(width, max(categories, 1))
        self.pose = nn.Linear(width, 2)

    def forward(self, features: Tensor, level: Sampling) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        wide = self.widen(features)
        embedding = self.embed(torch.cat([level.pool(wide), level.pool(wide, "mean")], dim=1))
        dropped = self.dropout(embedding)
        upright, scene = self.pose(dropped).T
        return self.categories(dropped), upright, scene, embedding


class Classifier(Network):
    """encoder → summary"""

    finds_pose = True
    label_layers = ("summary.categories.",)

    def __init__(
        self,
        shape: Shape,
        radii: Sequence[float] = (0.04, 0.08, 0.16),
        widths: Sequence[int] = (48, 96, 160),
        depths: Sequence[int] = (1, 2, 2),
        dropout: float = 0.3,
    ) -> None:
        super().__init__()
        self.hierarchy = PointHierarchy(radii, center=False)
        self.encoder = Encoder(shape.features, radii, widths, depths)
        self.summary = Summary(widths[-1], 256, shape.categories, dropout)

    def forward(self, inputs: Inputs) -> Outputs:
        levels = self.hierarchy(inputs.points, inputs.sizes, inputs.seed)
        features = self.encoder(inputs.features, levels)[-1]
        return Outputs(None, *self.summary(features, levels[-1]))


class Segmenter(Network):
    """encoder → summary → decoder with skips → the query points

    With `whole_shape` the summary feeds the decoder. Without it, a point's label depends only on
    what lies near it, so a scene can be cut into tiles.
    """

    finds_pose = True
    label_layers = ("summary.categories.", "head.3.")

    def __init__(
        self,
        shape: Shape,
        radii: Sequence[float] = (0.025, 0.05, 0.1, 0.2),
        widths: Sequence[int] = (48, 64, 128, 160),
        depths: Sequence[int] = (1, 2, 2, 1),
        whole_shape: bool = True,
    ) -> None:
        super().__init__()
        self.hierarchy = PointHierarchy(radii, center=False)
        self.encoder = Encoder(shape.features, radii, widths, depths)
        self.summary = Summary(widths[-1], 160, shape.categories, dropout=0.1)
        self.context = nn.Linear(160, widths[-2]) if whole_shape else None
        self.ups = nn.ModuleList(map(Up, widths[1:], widths, radii[1:]))
        self.stages = nn.ModuleList(
            Stage(w, r, 1) for w, r in zip(widths[:-1], radii, strict=False)
        )
        self.to_queries = Up(widths[0], widths[0], radii[0])
        self.lift = nn.Linear(shape.features, widths[0])
        self.head = mlp(widths[0], 2 * widths[0], shape.labels)

    def forward(self, inputs: Inputs) -> Outputs:
        levels = self.hierarchy(inputs.points, inputs.sizes, inputs.seed)
        *skips, features = self.encoder(inputs.features, levels)
        summary = self.summary(features, levels[-1])
        if len(inputs.queries) == 0:
            return Outputs(None, *summary)
        if self.context is not None:
            skips[-1] = skips[-1] + self.context(summary[-1])[levels[-2].cloud_of_point]
        for depth in reversed(range(len(skips))):
            fine, coarse = levels[depth + 1], levels[depth + 2]
            features = self.stages[depth](
                skips[depth] + self.ups[depth](features, coarse, fine), fine
            )
        features = self.to_queries(features, levels[1], levels[0].subset(inputs.queries))
        return Outputs(self.head(features + self.lift(inputs.features[inputs.queries])), *summary)
