"""The classifier and the segmenter that the bundled models use."""

from collections.abc import Sequence

from mccli.ext.place import Array
from mccli.networks.arrays import computed, concatenate, take
from mccli.networks.base import Inputs, Network, Outputs, Shape
from mccli.networks.blocks import Encoder, Stage, Style, Up, mlp
from mccli.networks.layers import (
    BatchNorm,
    Dropout,
    Hierarchy,
    LayerNorm,
    Linear,
    Module,
    ModuleList,
    ReLU,
    Sequential,
)
from mccli.networks.level import Level


class Summary(Module):
    """One vector for each cloud, and from it the cloud's category and pose."""

    def __init__(self, inputs: int, width: int, categories: int, dropout: float) -> None:
        self.widen = Sequential(BatchNorm(inputs), Linear(inputs, width), ReLU())
        self.embed = Sequential(Linear(2 * width, width), LayerNorm(width), ReLU())
        self.dropout = Dropout(dropout)
        self.categories = Linear(width, max(categories, 1))
        self.pose = Linear(width, 2)

    def forward(self, features: Array, level: Level) -> tuple[Array, Array, Array, Array]:
        wide = computed(self.widen(features))
        pooled = concatenate([level.pool(wide), level.pool(wide, "mean")], axis=1)
        embedding = computed(self.embed(pooled))
        dropped = self.dropout(embedding)
        upright, scene = computed(self.pose(dropped)).T
        return computed(self.categories(dropped)), upright, scene, embedding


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
        estimator: str = "mc",
    ) -> None:
        self.hierarchy = Hierarchy(radii)
        self.encoder = Encoder(shape.features, radii, widths, depths, Style(estimator=estimator))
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
        estimator: str = "mc",
    ) -> None:
        style = Style(estimator=estimator)
        self.hierarchy = Hierarchy(radii)
        self.encoder = Encoder(shape.features, radii, widths, depths, style)
        self.summary = Summary(widths[-1], 160, shape.categories, dropout=0.1)
        self.context = Linear(160, widths[-2]) if whole_shape else None
        self.ups = ModuleList(map(Up, widths[1:], widths, radii[1:]))
        self.stages = ModuleList(
            Stage(width, radius, 1, style)
            for width, radius in zip(widths[:-1], radii, strict=False)
        )
        self.to_queries = Up(widths[0], widths[0], radii[0])
        self.lift = Linear(shape.features, widths[0])
        self.head = mlp(widths[0], 2 * widths[0], shape.labels)

    def forward(self, inputs: Inputs) -> Outputs:
        levels = self.hierarchy(inputs.points, inputs.sizes, inputs.seed)
        *skips, features = self.encoder(inputs.features, levels)
        summary = self.summary(features, levels[-1])
        if len(inputs.queries) == 0:
            return Outputs(None, *summary)
        if self.context is not None:
            skips[-1] = skips[-1] + computed(self.context(summary[-1]))[levels[-2].cloud_of_point]
        for depth in reversed(range(len(skips))):
            fine, coarse = levels[depth + 1], levels[depth + 2]
            features = self.stages[depth](
                skips[depth] + self.ups[depth](features, coarse, fine), fine
            )
        features = self.to_queries(features, levels[1], levels[0].subset(inputs.queries))
        logits = self.head(features + self.lift(take(inputs.features, inputs.queries)))
        return Outputs(computed(logits), *summary)
