"""The network for large scenes, which answers for each point from what lies around it."""

from collections.abc import Sequence
from itertools import repeat

import torch
from torch import Tensor, nn

from mccli.nn.blocks import Encoder, Stage, Style, Up, mlp
from mccli.nn.conv import MCConv
from mccli.nn.hierarchy import PointHierarchy, Sampling
from mccli.nn.networks.base import Inputs, Network, Outputs, Shape

QUERY_BLOCK = 1 << 15


def _beside(
    features: Tensor, level: Sampling, queries: Sampling, reach: float
) -> tuple[Tensor, Sampling]:
    """Of a large level, only the part that a block of queries can reach."""
    if len(level) < QUERY_BLOCK:
        return features, level
    is_near = torch.ones(len(level), dtype=torch.bool, device=features.device)
    for axis in (0, 1):
        low, high = queries.points[:, axis].aminmax()
        is_near &= (level.points[:, axis] - (low + high) / 2).abs_() < (high - low) / 2 + 2 * reach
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
        super().__init__()
        self.hierarchy = PointHierarchy(radii, center=False)
        style, (fine, *widths), (nearest, *radii) = Style(nn.LayerNorm, estimator), widths, radii
        self.embed = mlp(shape.features, 2 * fine, fine)
        self.encoder = Encoder(fine, radii, widths, depths, style)
        self.lifts = nn.ModuleList(nn.Linear(shape.features, width) for width in widths[:-1])
        self.ups = nn.ModuleList(map(Up, widths[1:], widths, radii[1:], repeat(style)))
        self.stages = nn.ModuleList(map(Stage, widths[:-1], radii, repeat(1), repeat(style)))
        self.pose = nn.Sequential(
            nn.LayerNorm(widths[-1]), mlp(widths[-1], 32, 1 + estimates_scale)
        )

        width = 3 * widths[0] // 2
        self.to_queries = Up(widths[0], width, radii[0], style)
        self.around = MCConv(
            fine, width, radius=1.8 * nearest, estimator="avg", mlp_width=8, max_neighbors=24
        )
        self.lift = nn.Linear(shape.features, width)
        self.head = nn.Sequential(
            nn.LayerNorm(width),
            nn.Linear(width, 64),
            nn.ReLU(inplace=True),
            nn.Linear(64, 32),
            nn.ReLU(inplace=True),
            nn.Linear(32, shape.labels),
        )

    def forward(self, inputs: Inputs) -> Outputs:
        points, *levels = self.hierarchy(inputs.points, inputs.sizes, inputs.seed)
        given = [inputs.features]
        for level in levels[:-1]:
            given.append(given[-1][level.rows])
        detail = self.embed(given[1])
        *skips, features = self.encoder(detail, levels)
        pose = levels[-1].pool(self.pose(features), "mean")
        upright, log_scale = pose[:, 0], pose[:, 1] if pose.shape[1] > 1 else None
        if len(inputs.queries) == 0:
            return Outputs(upright=upright, log_scale=log_scale)
        for depth in reversed(range(len(skips))):
            fine, coarse = levels[depth + 1], levels[depth + 2]
            lifted = self.ups[depth](features, coarse, fine) + self.lifts[depth](given[depth + 2])
            features = self.stages[depth](skips[depth] + lifted, fine)

        def answer(rows: Tensor) -> Tensor:
            queries = points.subset(rows)
            coarse = _beside(features, levels[1], queries, self.to_queries.conv.radius)
            fine = _beside(detail, levels[0], queries, self.around.radius)
            joined = self.to_queries(*coarse, queries) + self.around(*fine, queries)
            return self.head(joined + self.lift(inputs.features[rows]))

        logits = torch.cat([answer(rows) for rows in inputs.queries.split(QUERY_BLOCK)])
        return Outputs(logits, upright=upright, log_scale=log_scale)
