"""Neighbour search, density, and the convolution forwards and backwards."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mccli import ext
from mccli.bench.measure import peak_megabytes, rival, timed
from mccli.bench.results import OURS, Section, Settings
from mccli.ext.surface import Floats
from mccli.geometry import spread_rows
from mccli.model.device import choose_device
from mccli.nn import reference
from mccli.nn.kernels import GroupedKernel, SharedKernel

NEIGHBOURS = 30
CONVOLUTION_POINTS = 72_000  # about 2.2 million edges


def _radius(points: Floats) -> float:
    reach = ext.KdTree(points).nearest(spread_rows(points, 1000), NEIGHBOURS)[1][:, -1]
    return float(np.median(reach)) or 1


def _add(
    section: Section, step: str, tool: str, work: Callable[[], Any] | None, repeats: int
) -> float:
    if work is None:
        section.add(step, tool, None)
        return 0
    memory = peak_megabytes(work)
    seconds = timed(work, repeats)[0]
    section.add(step, tool, seconds, peak_mb=memory)
    return seconds


def _search(points: Floats, settings: Settings, device: torch.device) -> Section:
    radius, tensor = _radius(points), torch.from_numpy(points).to(device)
    own = tensor if tensor.is_cuda else points
    offsets, indices = ext.radius_search(own, own, radius)
    section = Section(
        f"{len(points):,} points with {len(indices) / len(points):.0f} neighbours each"
    )
    open3d, scipy = rival("open3d"), rival("scipy.spatial")

    def with_open3d() -> Any:
        cloud = open3d.core.Tensor.from_numpy(points)
        index = open3d.core.nns.NearestNeighborSearch(cloud)
        index.fixed_radius_index(radius)
        return index.fixed_radius_search(cloud, radius, sort=False)

    def with_scipy() -> Any:
        return scipy.cKDTree(points).query_pairs(radius, output_type="ndarray")

    add = partial(_add, section, repeats=settings.repeats)
    add("radius search", OURS, partial(ext.radius_search, own, own, radius))
    add("radius search", "Open3D", open3d and with_open3d)
    add("radius search", "SciPy, each pair once", scipy and with_scipy)
    add("density", OURS, partial(ext.density, own, own, radius, offsets, indices))
    return section


def _add_layer(
    section: Section,
    name: str,
    tool: str,
    layer: Callable[[], Tensor] | None,
    leaves: list[Tensor],
    repeats: int,
) -> float:
    """Returns the time forwards."""
    if layer is None:
        return _add(section, f"{name}, forwards", tool, None, repeats)
    upstream = torch.randn_like(layer())
    seconds = _add(section, f"{name}, forwards", tool, torch.no_grad()(layer), repeats)
    _add(
        section,
        f"{name}, both ways",
        tool,
        lambda: torch.autograd.grad(layer(), leaves, upstream),
        repeats,
    )
    return seconds


def _open3d_layer(
    points: Tensor, radius: float, field: ext.Neighbourhood, features: Tensor
) -> tuple[Any, list[Tensor]]:
    """ContinuousConv with a 2×2×2 filter, on our neighbour lists."""
    ml = None if points.is_cuda else rival("open3d.ml.torch")
    filters = torch.randn(2, 2, 2, 64, 64, requires_grad=True)
    nothing = torch.empty(0)
    geometry = points, torch.tensor([[2 * radius]]), torch.zeros(3), points
    lists = field.indices, nothing, field.offsets
    return ml and partial(ml.ops.continuous_conv, filters, *geometry, features, nothing, *lists), [
        filters,
        features,
    ]


def _convolutions(cloud: Floats, settings: Settings, device: torch.device) -> Iterator[Section]:
    points, radius = torch.from_numpy(cloud[ext.spatial_order(cloud)]).to(device), _radius(cloud)
    field = ext.density(points, points, radius, *ext.radius_search(points, points, radius))
    edges, repeats = len(field.indices), settings.repeats
    section = Section(f"Convolution over {edges:,} edges, with the lists built already")
    _add(
        section,
        "transposing the lists, once for all layers",
        OURS,
        lambda: field.rows(0, len(points)).transposed,
        repeats,
    )
    layers: dict[str, tuple[SharedKernel | GroupedKernel, int]] = {
        "single 64": (SharedKernel(64, None, 16), 64),
        "single 128": (SharedKernel(128, None, 16), 128),
        "multi 64 to 64": (SharedKernel(64, 64, 8), 64),
        "paper's single 64": (GroupedKernel(64, None, 8), 64),
    }
    forwards = {}
    for name, (kernel, channels) in layers.items():
        features = torch.randn(len(points), channels, device=device, requires_grad=True)
        leaves = [*kernel.to(device).parameters(), features]
        forwards[name] = _add_layer(
            section, name, OURS, partial(kernel, field, features), leaves, repeats
        )
        if name.endswith("single 64"):
            _add_layer(
                section,
                name,
                "PyTorch twin",
                partial(reference.convolve, kernel, field, features),
                leaves,
                2,
            )
        if name.startswith("multi"):
            _add_layer(
                section, name, "Open3D", *_open3d_layer(points, radius, field, features), repeats
            )
    section.rows.sort(key=lambda row: str(row["step"]))
    yield section

    side = 2048 if edges > 1e6 else 256
    square = torch.randn(side, side, device=device)
    product = 2 * side**3 / timed(lambda: square @ square, repeats)[0] / 1e9
    ours = 2 * 16 * 128 * (edges + len(points)) / forwards["single 128"] / 1e9
    rows: list[dict[str, Any]] = [
        {"step": "single 128, forwards", "tool": OURS, "gflops": ours, "share": ours / product},
        {"step": f"float32 matrix product, {side}²", "tool": "torch", "gflops": product},
    ]
    yield Section("Arithmetic rate, not counting the MLP's hidden layer", rows, "gflops")


def run(settings: Settings) -> Iterator[Section]:
    points, device = settings.cloud(1_000_000), choose_device(settings.device)
    yield _search(points, settings, device)
    yield from _convolutions(points[:CONVOLUTION_POINTS], settings, device)
