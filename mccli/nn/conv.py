"""The Monte Carlo convolution layer."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from mccli.ext.neighbours import BANDWIDTH
from mccli.nn.hierarchy import Sampling
from mccli.nn.kernels import GroupedKernel, SharedKernel


class MCConv(nn.Module):
    """out(x) = Σ_j w_j · f(y_j) · g((x − y_j) / radius), over the y_j within `radius` of x.

    Args:
        in_channels: Features of each source point.
        out_channels: None gives a single-feature layer, with one kernel g for each channel. A
            number gives a multi-feature layer, with one for each pair of channels.
        radius: In the unit of the source sampling.
        kernels_per_mlp: 8 is the paper's layer. None shares one MLP, which is far faster.
        mlp_width: Hidden neurons: by default 8 in the paper's layer and 16 in a shared one.
        estimator: "mc" weighs each neighbour by its inverse density, "normalized" divides those
            weights by their sum, and "avg" weighs all alike.
        bandwidth: Of the density estimate, as a fraction of the radius.
        max_neighbors: Larger receptive fields use a seeded random subset.
    """

    def __init__(
        self,
        in_channels: int,
        out_channels: int | None = None,
        *,
        radius: float,
        kernels_per_mlp: int | None = None,
        mlp_width: int | None = None,
        estimator: str = "mc",
        bandwidth: float = BANDWIDTH,
        max_neighbors: int | None = None,
    ) -> None:
        super().__init__()
        if estimator not in ("mc", "normalized", "avg"):
            raise ValueError(f"the estimator is 'mc', 'normalized' or 'avg', not '{estimator}'")
        if kernels_per_mlp not in (None, 8):
            raise ValueError("kernels_per_mlp is 8, or None for one MLP a layer")
        self.in_channels = in_channels
        self.out_channels = out_channels or in_channels
        self.radius = radius
        self.bandwidth = None if estimator == "avg" else bandwidth
        self.normalized = estimator == "normalized"
        self.max_neighbors = max_neighbors
        self.kernel = (
            GroupedKernel(in_channels, out_channels, mlp_width or 8)
            if kernels_per_mlp
            else SharedKernel(in_channels, out_channels, mlp_width or 16)
        )

    def forward(self, features: Tensor, source: Sampling, target: Sampling | None = None) -> Tensor:
        """[source points, in_channels] to [target points, out_channels]."""
        if features.shape != (len(source), self.in_channels):
            expected = (len(source), self.in_channels)
            raise ValueError(f"expected features of shape {expected}, not {tuple(features.shape)}")
        field = source.receptive_fields(
            source if target is None else target,
            self.radius,
            self.bandwidth,
            self.max_neighbors,
            self.normalized,
        )
        out: Tensor = self.kernel(field, features.float())
        return out

    def extra_repr(self) -> str:
        return f"{self.in_channels}, {self.out_channels}, radius={self.radius:g}"


class MultiSamplingConv(nn.Module):
    """Convolves several samplings onto one, each with its own layer, and joins the results."""

    def __init__(self, *convolutions: MCConv) -> None:
        super().__init__()
        self.convolutions = nn.ModuleList(convolutions)

    def forward(
        self, features: Sequence[Tensor], sources: Sequence[Sampling], target: Sampling
    ) -> Tensor:
        inputs = zip(self.convolutions, features, sources, strict=True)
        return torch.cat([conv(values, source, target) for conv, values, source in inputs], dim=1)
