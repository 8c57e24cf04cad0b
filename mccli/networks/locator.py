"""The network that finds an object in a scan: its own points, and which way is up."""

from collections.abc import Sequence
from itertools import repeat

import numpy as np

from mccli.geometry import Points
from mccli.networks.arrays import computed, concatenate, take
from mccli.networks.base import Inputs, Network, Outputs, Shape
from mccli.networks.blocks import Encoder, Stage, Style, Up, mlp
from mccli.networks.layers import Hierarchy, LayerNorm, Linear, ModuleList, ReLU, Sequential

LABELS = ["object", "support", "stray"]
OBJECT, SUPPORT, STRAY = range(len(LABELS))
UP_TERMS = 15


def up_terms(directions: Points) -> Points:
    """Of unit vectors. The logit that one is up is its terms times the network's coefficients.

    A polynomial on the sphere can have several peaks, as it must for a box.
    """
    powers = [directions**power for power in (1, 2, 3, 4)]
    return 2 * np.concatenate([*powers, directions * np.roll(directions, 1, axis=-1)], axis=-1)


class Locator(Network):
    """encoder → summary → decoder with skips → each point, with its own features

    `Outputs.clouds` holds the coefficients for `up_terms`, and `Outputs.scene` the logit that
    there is a support at all.
    """

    label_layers = ("head.3.", "whole.")

    def __init__(
        self,
        shape: Shape,
        radii: Sequence[float] = (0.035, 0.07, 0.14, 0.28),
        widths: Sequence[int] = (32, 48, 80, 112),
        depths: Sequence[int] = (1, 1, 2, 1),
    ) -> None:
        style, first, last = Style(LayerNorm, "normalized"), widths[0], widths[-1]
        self.hierarchy = Hierarchy(radii)
        self.encoder = Encoder(shape.features, radii, widths, depths, style)
        self.widen = Sequential(LayerNorm(last), Linear(last, 2 * last), ReLU())
        self.embed = Sequential(Linear(4 * last, last), LayerNorm(last), ReLU())
        self.whole = Linear(last, UP_TERMS + 1)
        self.context = Linear(last, widths[-2])
        self.ups = ModuleList(map(Up, widths[1:], widths, radii[1:], repeat(style)))
        self.stages = ModuleList(map(Stage, widths[:-1], radii, repeat(1), repeat(style)))
        self.to_queries = Up(first, first, radii[0], style)
        self.lift = mlp(shape.features, first, first)
        self.head = mlp(first, 2 * first, shape.labels)

    def forward(self, inputs: Inputs) -> Outputs:
        levels = self.hierarchy(inputs.points, inputs.sizes, inputs.seed)
        *skips, features = self.encoder(inputs.features, levels)
        wide, top = computed(self.widen(features)), levels[-1]
        summary = computed(
            self.embed(concatenate([top.pool(wide), top.pool(wide, "mean")], axis=1))
        )
        skips[-1] = skips[-1] + computed(self.context(summary))[levels[-2].cloud_of_point]
        for depth in reversed(range(len(skips))):
            fine, coarse = levels[depth + 1], levels[depth + 2]
            lifted = self.ups[depth](features, coarse, fine)
            features = self.stages[depth](skips[depth] + lifted, fine)
        features = self.to_queries(features, levels[1], levels[0].subset(inputs.queries))
        logits = self.head(features + self.lift(take(inputs.features, inputs.queries)))
        whole = computed(self.whole(summary))
        return Outputs(computed(logits), clouds=whole[:, 1:], scene=whole[:, 0])
