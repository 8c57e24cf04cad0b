"""The network that says which of the others suits a cloud."""

from collections.abc import Sequence

import torch
from torch import nn

from mccli.nn.blocks import Encoder, Norm, mlp
from mccli.nn.hierarchy import PointHierarchy
from mccli.nn.networks.base import Inputs, Network, Outputs, Shape


class Router(Network):
    """(encoder → pooled) + (the whole cloud's features → MLP) → head

    Of a point's features the first `own` are its own, and the rest the whole cloud's.
    """

    label_layers = ("head.2.3.",)

    def __init__(
        self,
        shape: Shape,
        own: int = 9,
        radii: Sequence[float] = (0.07, 0.15),
        widths: Sequence[int] = (32, 64),
        depths: Sequence[int] = (1, 1),
        width: int = 128,
    ) -> None:
        super().__init__()
        self.own = own
        self.hierarchy = PointHierarchy(radii, center=False)
        self.encoder = Encoder(own, radii, widths, depths)
        self.widen = nn.Sequential(Norm(widths[-1]), nn.Linear(widths[-1], 96), nn.ReLU())
        self.pooled = nn.Linear(2 * 96, width)
        self.whole = mlp(shape.features - own, width, width)
        self.head = nn.Sequential(
            nn.LayerNorm(width), nn.ReLU(), mlp(width, width, shape.categories)
        )

    def forward(self, inputs: Inputs) -> Outputs:
        levels = self.hierarchy(inputs.points, inputs.sizes, inputs.seed)
        wide = self.widen(self.encoder(inputs.features[:, : self.own], levels)[-1])
        pooled = torch.cat([levels[-1].pool(wide), levels[-1].pool(wide, "mean")], dim=1)
        whole = inputs.features[torch.from_numpy(levels[0].starts[:-1]), self.own :]
        return Outputs(clouds=self.head(self.pooled(pooled) + self.whole(whole)))
