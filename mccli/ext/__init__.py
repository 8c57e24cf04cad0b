"""The compiled core. It takes NumPy arrays or torch tensors, and never imports torch."""

from mccli.ext.concurrency import side_by_side
from mccli.ext.neighbours import Neighbourhood, density, radius_search
from mccli.ext.poisson import (
    farthest_points,
    poisson_count,
    poisson_counts,
    poisson_disk,
    poisson_nearest,
)
from mccli.ext.runtime import (
    instruction_set,
    instruction_sets,
    set_threads,
    thread_count,
    use_instruction_set,
    why_no_cuda,
)
from mccli.ext.scenes import Clearance, LocalShape, Steps, Terrain, cast_rays
from mccli.ext.surface import (
    KdTree,
    connected_pieces,
    fit_best_planes,
    fit_planes,
    orient,
    orient_inward,
    spatial_order,
    visible_from,
)
from mccli.ext.tin import Tin

__all__ = [
    "Clearance",
    "KdTree",
    "LocalShape",
    "Neighbourhood",
    "Steps",
    "Terrain",
    "Tin",
    "cast_rays",
    "connected_pieces",
    "density",
    "farthest_points",
    "fit_best_planes",
    "fit_planes",
    "instruction_set",
    "instruction_sets",
    "orient",
    "orient_inward",
    "poisson_count",
    "poisson_counts",
    "poisson_disk",
    "poisson_nearest",
    "radius_search",
    "set_threads",
    "side_by_side",
    "spatial_order",
    "thread_count",
    "use_instruction_set",
    "visible_from",
    "why_no_cuda",
]
