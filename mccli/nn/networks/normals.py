"""The bundled normal network."""

import torch
from torch import Tensor, nn

from mccli.ext import Neighbourhood
from mccli.ext.patches import PLANE_VALUES, PLANES, SCALES, Patches
from mccli.networks import Shape
from mccli.networks.blocks import mlp
from mccli.nn.conversion import Network, to_torch
from mccli.nn.kernels import SharedKernel


class NormalEstimator(Network):
    """a convolution of heights at each scale + fitted planes → MLP → a blend of those planes

    It works in each point's own frame and radius, so turning or scaling a cloud changes nothing.
    """

    label_layers = ("head.",)

    def __init__(self, shape: Shape, width: int = 128, depth: int = 3, basis: int = 32) -> None:
        super().__init__()
        self.kernels = nn.ModuleList(SharedKernel(4, 48, basis) for _ in range(SCALES))
        self.join = nn.Linear(48 * SCALES + PLANES * (PLANE_VALUES + 2), width)
        self.blocks = nn.ModuleList(to_torch(mlp(width, width, width)) for _ in range(depth))
        self.head = nn.Linear(width, PLANES + 3)
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)

    def forward(self, patches: Patches) -> Tensor:
        """[queries, 3], of either sign and not yet of unit length."""
        device = self.head.weight.device
        planes, frames = (torch.from_numpy(a).to(device) for a in (patches.planes, patches.frames))
        normals = planes[..., :3]
        tilts = normals[..., :2]
        parts = [planes.flatten(1), (tilts * (tilts.abs() + 0.003).rsqrt()).flatten(1)]
        for kernel, offsets, edges in zip(
            self.kernels, patches.offsets, patches.samples, strict=True
        ):
            samples = torch.from_numpy(edges).to(device)
            rows = torch.arange(len(samples), dtype=torch.int32, device=device)
            field = Neighbourhood(torch.from_numpy(offsets).to(device), rows, samples, len(samples))
            heights = samples * samples[:, 2:3]  # the features are xz, yz, z and a constant
            heights[:, 2] = samples[:, 2]
            heights[:, 3] = 0.5
            parts.append(16 * kernel(field, heights))
        features = self.join(torch.cat(parts, dim=1))
        for block in self.blocks:
            features = features + block(features)
        choice, nudge = self.head(features).split([PLANES, 3], dim=1)
        local = torch.bmm(choice.softmax(dim=1)[:, None], normals) + 0.3 * nudge[:, None]
        return torch.bmm(local, frames)[:, 0]
