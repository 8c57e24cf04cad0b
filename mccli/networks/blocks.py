"""The building blocks of the bundled networks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import repeat

from mccli.ext.place import Array
from mccli.networks.arrays import computed, take
from mccli.networks.layers import (
    BatchNorm,
    Conv,
    Dropout,
    Linear,
    Module,
    ModuleList,
    ReLU,
    Sequential,
)
from mccli.networks.level import Level

# Receptive fields, in Poisson radii of the coarser of the two levels.
WITHIN_LEVEL = 2.6
BETWEEN_LEVELS = 1.6
MAX_NEIGHBORS = 32


@dataclass(frozen=True)
class Style:
    """What all the blocks of one network have in common."""

    norm: Callable[[int], Module] = BatchNorm
    estimator: str = "mc"


PLAIN = Style()


def mlp(inputs: int, hidden: int, outputs: int, dropout: float = 0) -> Sequential:
    return Sequential(
        Linear(inputs, hidden),
        ReLU(),
        Dropout(dropout),
        Linear(hidden, outputs),
    )


class Block(Module):
    """f + MLP(Norm(Conv(f) + f)), within one level."""

    def __init__(self, width: int, spacing: float, style: Style) -> None:
        self.conv = Conv(
            width,
            radius=WITHIN_LEVEL * spacing,
            estimator=style.estimator,
            max_neighbors=MAX_NEIGHBORS,
        )
        self.norm = style.norm(width)
        self.mlp = mlp(width, 2 * width, width)

    def forward(self, features: Array, level: Level) -> Array:
        features = computed(features)
        return features + self.mlp(self.norm(self.conv(features, level) + features))


class Stage(ModuleList):
    """Blocks on one level."""

    def __init__(self, width: int, spacing: float, depth: int, style: Style = PLAIN) -> None:
        super().__init__(Block(width, spacing, style) for _ in range(depth))

    def forward(self, features: Array, level: Level) -> Array:
        for block in self:
            features = block(features, level)
        return computed(features)


class Down(Module):
    """To the next coarser level, whose Poisson radius is `spacing`."""

    def __init__(self, inputs: int, width: int, spacing: float, style: Style) -> None:
        self.before = Sequential(Linear(inputs, width), ReLU())
        self.conv = Conv(
            width,
            radius=BETWEEN_LEVELS * spacing,
            estimator=style.estimator,
            max_neighbors=MAX_NEIGHBORS,
        )
        self.after = Sequential(style.norm(width), Linear(width, width))
        self.shortcut = Linear(inputs, width, bias=False)

    def forward(self, features: Array, fine: Level, coarse: Level) -> Array:
        pooled = self.after(self.conv(self.before(features), fine, coarse))
        return pooled + self.shortcut(take(features, coarse.rows))


class Up(Module):
    """From a level whose Poisson radius is `spacing` to any finer points."""

    def __init__(self, inputs: int, width: int, spacing: float, style: Style = PLAIN) -> None:
        self.before = Linear(inputs, width)
        self.conv = Conv(
            width,
            radius=BETWEEN_LEVELS * spacing,
            estimator="avg",
            mlp_width=8,
            starts_as_interpolation=True,  # so coarse features reach the output from the first step
        )
        self.norm = style.norm(width)

    def forward(self, features: Array, coarse: Level, fine: Level) -> Array:
        return self.norm(self.conv(self.before(features), coarse, fine))


class Encoder(Module):
    """From the input's features to features on each Poisson level."""

    def __init__(
        self,
        inputs: int,
        radii: Sequence[float],
        widths: Sequence[int],
        depths: Sequence[int],
        style: Style = PLAIN,
    ) -> None:
        self.stem = Conv(
            inputs,
            widths[0],
            radius=BETWEEN_LEVELS * radii[0],
            estimator=style.estimator,
            max_neighbors=24,
        )
        self.stem_norm = style.norm(widths[0])
        self.downs = ModuleList(map(Down, widths, widths[1:], radii[1:], repeat(style)))
        self.lifts = ModuleList(Linear(inputs, width) for width in widths)
        self.stages = ModuleList(map(Stage, widths, radii, depths, repeat(style)))

    def forward(self, inputs: Array, levels: Sequence[Level]) -> list[Array]:
        features = self.stem_norm(self.stem(inputs, levels[0], levels[1]))
        outputs = []
        for depth, level in enumerate(levels[1:]):
            if depth:
                features = self.downs[depth - 1](features, levels[depth], level)
            inputs = take(inputs, level.rows)
            features = self.stages[depth](features + self.lifts[depth](inputs), level)
            outputs.append(features)
        return outputs
