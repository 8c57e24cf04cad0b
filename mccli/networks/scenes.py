"""The network for large scenes, which answers for each point from what lies around it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from mccli.ext.place import Array
from mccli.networks.arrays import computed, concatenate, take
from mccli.networks.base import Inputs, Network, Outputs, Shape
from mccli.networks.blocks import Encoder, Stage, Style, Up, mlp
from mccli.networks.layers import (
    Conv,
    Hierarchy,
    LayerNorm,
    Linear,
    ModuleList,
    ReLU,
    Sequential,
)
from mccli.networks.level import Level

QUERY_BLOCK = 1 << 15  # torch holds every layer's output, so it answers for this many at a time


@dataclass(frozen=True)
class Encoded:
    levels: list[Level]  # the input, the detail, and the coarser ones
    given: list[Array]  # the input's features on each of them but the last
    detail: Array
    features: list[Array]  # on each of the coarser levels


@dataclass(frozen=True)
class Decoded:
    """All that the last layers need, to answer for any points."""

    detail_rows: Array  # in the input
    fine: Level
    detail: Array
    coarse: Level
    features: Array


def _within_reach(
    features: Array, level: Level, queries: Level, reach: float
) -> tuple[Array, Level]:
    """Of a large level in torch, only the part that a block of queries can reach."""
    if len(level) < QUERY_BLOCK:
        return features, level
    across: Array = queries.points[:, :2]
    low, high = across.aminmax(dim=0)
    is_near = (abs(level.points[:, :2] - (low + high) / 2) < (high - low) / 2 + 2 * reach).all(1)
    rows = is_near.nonzero()[:, 0]
    return features[rows], level.subset(rows)


class SceneSegmenter(Network):
    """detail → encoder → decoder with skips → each query, with the detail around it

    `radii[0]` and `widths[0]` are the detail's: a level that is only embedded and looked at.
    Layer norm keeps a point's label from depending on the few crops that share a batch.
    """

    finds_pose = True
    label_layers = ("head.5.",)

    def __init__(
        self,
        shape: Shape,
        radii: Sequence[float] = (0.4, 0.8, 1.6, 3.2, 6.4, 12.8),
        widths: Sequence[int] = (16, 32, 64, 96, 128, 128),
        depths: Sequence[int] = (1, 2, 2, 2, 1),
        estimator: str = "normalized",
        estimates_scale: bool = False,
    ) -> None:
        self.hierarchy = Hierarchy(radii)
        style, (fine, *widths), (nearest, *radii) = Style(LayerNorm, estimator), widths, radii
        self.embed = mlp(shape.features, 2 * fine, fine)
        self.encoder = Encoder(fine, radii, widths, depths, style)
        self.lifts = ModuleList(Linear(shape.features, width) for width in widths[:-1])
        self.ups = ModuleList(map(Up, widths[1:], widths, radii[1:], repeat(style)))
        self.stages = ModuleList(map(Stage, widths[:-1], radii, repeat(1), repeat(style)))
        self.pose = Sequential(LayerNorm(widths[-1]), mlp(widths[-1], 32, 1 + estimates_scale))

        width = 3 * widths[0] // 2
        self.to_queries = Up(widths[0], width, radii[0], style)
        self.around = Conv(
            fine, width, radius=1.8 * nearest, estimator="avg", mlp_width=8, max_neighbors=24
        )
        self.lift = Linear(shape.features, width)
        self.head = Sequential(
            LayerNorm(width),
            Linear(width, 64),
            ReLU(),
            Linear(64, 32),
            ReLU(),
            Linear(32, shape.labels),
        )

    def forward(self, inputs: Inputs) -> Outputs:
        encoded = self._encode(inputs, self.hierarchy(inputs.points, inputs.sizes, inputs.seed))
        pose = encoded.levels[-1].pool(computed(self.pose(encoded.features[-1])), "mean")
        upright, log_scale = pose[:, 0], pose[:, 1] if pose.shape[1] > 1 else None
        if len(inputs.queries) == 0:
            return Outputs(upright=upright, log_scale=log_scale)
        decoded, queries = self._decode(encoded), encoded.levels[0].subset(inputs.queries)
        del encoded
        logits = self.answer(decoded, queries, take(inputs.features, inputs.queries))
        return Outputs(logits, upright=upright, log_scale=log_scale)

    def decode(self, inputs: Inputs, is_thinned: bool = False) -> Decoded:
        """`is_thinned` saves the core from thinning to `radii[0]` again. torch ignores it."""
        shortcut = [is_thinned] if isinstance(self.hierarchy, Hierarchy) else []
        levels = self.hierarchy(inputs.points, inputs.sizes, inputs.seed, *shortcut)
        return self._decode(self._encode(inputs, levels))

    def answer(self, decoded: Decoded, queries: Level, features: Array) -> Array:
        """The logits of any points, from their own features and what lies around them."""
        coarse, fine = (decoded.features, decoded.coarse), (decoded.detail, decoded.fine)
        if isinstance(queries, Level) or not len(queries):  # the core goes block by block itself
            return computed(self._last_layers(coarse, fine, queries, features))
        blocks = []
        for rows in queries.points.new_tensor(np.arange(len(queries)), dtype=int).split(
            QUERY_BLOCK
        ):
            block = queries.subset(rows)
            near_coarse = _within_reach(*coarse, block, self.to_queries.conv.radius)
            near_fine = _within_reach(*fine, block, self.around.radius)
            blocks.append(self._last_layers(near_coarse, near_fine, block, features[rows]))
        return concatenate(blocks)

    def _encode(self, inputs: Inputs, levels: list[Level]) -> Encoded:
        given = [inputs.features]
        for level in levels[1:-1]:
            given.append(take(given[-1], level.rows))
        detail = computed(self.embed(given[1]))
        return Encoded(levels, given, detail, self.encoder(detail, levels[1:]))

    def _decode(self, encoded: Encoded) -> Decoded:
        (*skips, features), (_, first, *levels) = encoded.features, encoded.levels
        for depth in reversed(range(len(skips))):
            fine, coarse = levels[depth], levels[depth + 1]
            lifted = self.ups[depth](features, coarse, fine)
            lifted = lifted + self.lifts[depth](encoded.given[depth + 2])
            features = self.stages[depth](skips[depth] + lifted, fine)
        # Copies of the levels, without the neighbour lists that those still hold.
        fine, coarse = (level.beside(level.points, level.sizes) for level in (first, levels[0]))
        return Decoded(first.rows, fine, encoded.detail, coarse, features)

    def _last_layers(
        self, coarse: tuple[Array, Level], fine: tuple[Array, Level], queries: Level, own: Array
    ) -> Array:
        joined = self.to_queries(*coarse, queries) + self.around(*fine, queries)
        return self.head(joined + self.lift(own))
