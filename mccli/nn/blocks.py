"""The building blocks of the bundled networks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import repeat

from torch import Tensor, nn
from torch.nn import functional

from mccli.nn.conv import MCConv
from mccli.nn.hierarchy import Sampling

# Receptive fields, in Poisson radii of the coarser of the two levels.
WITHIN_LEVEL = 2.6
BETWEEN_LEVELS = 1.6
MAX_NEIGHBORS = 32


class Norm(nn.BatchNorm1d):
    """Batch norm that also takes a batch of one row, as a coarse level can be."""

    def forward(self, input: Tensor) -> Tensor:
        if self.training and len(input) < 2:
            statistics = self.running_mean, self.running_var
            return functional.batch_norm(input, *statistics, self.weight, self.bias, eps=self.eps)
        return super().forward(input)


@dataclass(frozen=True)
class Style:
    """What all the blocks of one network have in common."""

    norm: Callable[[int], nn.Module] = Norm
    estimator: str = "mc"


PLAIN = Style()


def mlp(inputs: int, hidden: int, outputs: int, dropout: float = 0) -> nn.Sequential:
    return nn.Sequential(
        nn.Linear(inputs, hidden),
        nn.ReLU(inplace=True),
        nn.Dropout(dropout),
        nn.Linear(hidden, outputs),
    )


class Block(nn.Module):
    """f + MLP(Norm(MCConv(f) + f)), within one level."""

    def __init__(self, width: int, spacing: float, style: Style) -> None:
        super().__init__()
        self.conv = MCConv(
            width,
            radius=WITHIN_LEVEL * spacing,
            estimator=style.estimator,
            max_neighbors=MAX_NEIGHBORS,
        )
        self.norm = style.norm(width)
        self.mlp = mlp(width, 2 * width, width)

    def forward(self, features: Tensor, level: Sampling) -> Tensor:
        change: Tensor = self.mlp(self.norm(self.conv(features, level) + features))
        return features + change


class Stage(nn.ModuleList):
    """Blocks on one level."""

    def __init__(self, width: int, spacing: float, depth: int, style: Style = PLAIN) -> None:
        super().__init__(Block(width, spacing, style) for _ in range(depth))

    def forward(self, features: Tensor, level: Sampling) -> Tensor:
        for block in self:
            features = block(features, level)
        return features


class Down(nn.Module):
    """To the next coarser level, whose Poisson radius is `spacing`."""

    def __init__(self, inputs: int, width: int, spacing: float, style: Style) -> None:
        super().__init__()
        self.before = nn.Sequential(nn.Linear(inputs, width), nn.ReLU(inplace=True))
        self.conv = MCConv(
            width,
            radius=BETWEEN_LEVELS * spacing,
            estimator=style.estimator,
            max_neighbors=MAX_NEIGHBORS,
        )
        self.after = nn.Sequential(style.norm(width), nn.Linear(width, width))
        self.shortcut = nn.Linear(inputs, width, bias=False)

    def forward(self, features: Tensor, fine: Sampling, coarse: Sampling) -> Tensor:
        assert coarse.rows is not None
        pooled: Tensor = self.after(self.conv(self.before(features), fine, coarse))
        kept: Tensor = self.shortcut(features.index_select(0, coarse.rows))
        return pooled + kept


class Up(nn.Module):
    """From a level whose Poisson radius is `spacing` to any finer points."""

    def __init__(self, inputs: int, width: int, spacing: float, style: Style = PLAIN) -> None:
        super().__init__()
        self.before = nn.Linear(inputs, width)
        self.conv = MCConv(width, radius=BETWEEN_LEVELS * spacing, estimator="avg", mlp_width=8)
        self.norm = style.norm(width)
        # Starts as an interpolation, so that coarse features reach the output from the first step.
        self.conv.get_parameter("kernel.mix").data.mul_(0.5)[:2] += 1

    def forward(self, features: Tensor, coarse: Sampling, fine: Sampling) -> Tensor:
        out: Tensor = self.norm(self.conv(self.before(features), coarse, fine))
        return out


class Encoder(nn.Module):
    """From the input's features to features on each Poisson level."""

    def __init__(
        self,
        inputs: int,
        radii: Sequence[float],
        widths: Sequence[int],
        depths: Sequence[int],
        style: Style = PLAIN,
    ) -> None:
        super().__init__()
        self.stem = MCConv(
            inputs,
            widths[0],
            radius=BETWEEN_LEVELS * radii[0],
            estimator=style.estimator,
            max_neighbors=24,
        )
        self.stem_norm = style.norm(widths[0])
        self.downs = nn.ModuleList(map(Down, widths, widths[1:], radii[1:], repeat(style)))
        self.lifts = nn.ModuleList(nn.Linear(inputs, width) for width in widths)
        self.stages = nn.ModuleList(map(Stage, widths, radii, depths, repeat(style)))

    def forward(self, inputs: Tensor, levels: Sequence[Sampling]) -> list[Tensor]:
        features = self.stem_norm(self.stem(inputs, levels[0], levels[1]))
        outputs = []
        for depth, level in enumerate(levels[1:]):
            if depth:
                features = self.downs[depth - 1](features, levels[depth], level)
            inputs = inputs[level.rows]
            features = self.stages[depth](features + self.lifts[depth](inputs), level)
            outputs.append(features)
        return outputs
