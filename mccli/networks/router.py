"""The network that says which of the others suits a cloud."""

from collections.abc import Sequence

from mccli.networks.arrays import computed, concatenate
from mccli.networks.base import Inputs, Network, Outputs, Shape
from mccli.networks.blocks import Encoder, mlp
from mccli.networks.layers import BatchNorm, Hierarchy, LayerNorm, Linear, ReLU, Sequential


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
        self.own = own
        self.hierarchy = Hierarchy(radii)
        self.encoder = Encoder(own, radii, widths, depths)
        self.widen = Sequential(BatchNorm(widths[-1]), Linear(widths[-1], 96), ReLU())
        self.pooled = Linear(2 * 96, width)
        self.whole = mlp(shape.features - own, width, width)
        self.head = Sequential(LayerNorm(width), ReLU(), mlp(width, width, shape.categories))

    def forward(self, inputs: Inputs) -> Outputs:
        levels = self.hierarchy(inputs.points, inputs.sizes, inputs.seed)
        wide = computed(self.widen(self.encoder(inputs.features[:, : self.own], levels)[-1]))
        pooled = concatenate([levels[-1].pool(wide), levels[-1].pool(wide, "mean")], axis=1)
        whole = inputs.features[levels[0].starts[:-1], self.own :]
        return Outputs(clouds=computed(self.head(self.pooled(pooled) + self.whole(whole))))
