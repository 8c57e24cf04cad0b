"""A cloud from two sides, with a legend."""

import os
import warnings
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw, ImageFont

from mccli.cloud import CloudLike, PointCloud, as_cloud, usable_rows
from mccli.errors import MccliWarning
from mccli.geometry import Points, to_local, to_z_up, unit_vector
from mccli.io.atomic import whole_file
from mccli.metric import MetricFrame
from mccli.palette import ramp_colors
from mccli.preview.coloring import Coloring, color_points
from mccli.preview.splatting import render
from mccli.sampling.mesh import sample_surface, surface_area

MOST_POINTS = 1_000_000
MESH_POINTS = 200_000
VIEWS = ((0.55, -0.68, 0.48), (-0.36, 0.42, 0.83))  # with z up
# In a depth camera's own axes. From behind, its frame would show only the back of a wall.
CAMERA_VIEWS = ((0.2, -0.2, -0.96), (-0.4, -0.7, -0.6))
LEGEND_WIDTH, LINE = 230, 22
_INK = (40, 40, 40)


def _is_camera_frame(cloud: PointCloud) -> bool:
    """A depth camera looks along z from the origin, with y down."""
    x, y, z = cloud.xyz.T
    return cloud.metadata.viewpoint == (0, 0, 0) and bool((np.hypot(x, y) < 2 * z).all())


def usual_up(cloud: PointCloud) -> str:
    return cloud.metadata.up or ("-y" if _is_camera_frame(cloud) else "z")


def _usual_views(cloud: PointCloud, up: str) -> Points:
    if up == "-y" and _is_camera_frame(cloud):
        return np.array(CAMERA_VIEWS) @ to_z_up(up).T
    return np.array(VIEWS)


def points_to_show(cloud: PointCloud) -> PointCloud:
    finite = usable_rows(cloud, "not drawn")
    cloud = cloud.with_metadata(layout=None)
    rng = np.random.default_rng(0)
    if cloud.is_mesh and surface_area(cloud) > 0:
        return sample_surface(cloud, MESH_POINTS, rng)
    rows = np.flatnonzero(finite)
    return cloud.select(
        rng.choice(rows, MOST_POINTS, replace=False) if len(rows) > MOST_POINTS else rows
    )


def draw(
    cloud: CloudLike,
    *,
    color_by: str = "auto",
    up: str = "auto",
    view: ArrayLike | None = None,
    size: int = 640,
) -> Image.Image:
    """Draw two views of `size` pixels, or the one from the direction `view`.

    `color_by` is "auto", "label", "normal", "color", "height" or any field.
    """
    whole = as_cloud(cloud)
    with warnings.catch_warnings(
        action="ignore", category=MccliWarning
    ):  # a picture shows the fault
        frame = MetricFrame.of(whole)
    shown = points_to_show(frame.cloud(whole))
    up = usual_up(shown) if up == "auto" else up
    coloring = color_points(shown, color_by, up)
    notes = [f"{whole.finite().sum():,} points, {up} up"]
    points, colors = to_local(shown.xyz) @ to_z_up(up).T, coloring.colors
    ceilings = [number for number, name in shown.metadata.label_names.items() if name == "ceiling"]
    if "label" in shown and 0 < (is_ceiling := np.isin(shown["label"], ceilings)).mean() < 0.6:
        points, colors = points[~is_ceiling], colors[~is_ceiling]
        notes.append("ceiling hidden")

    views = (
        _usual_views(shown, up) if view is None else [to_z_up(up) @ unit_vector(view, "the view")]
    )
    picture = Image.new("RGB", (len(views) * size + LEGEND_WIDTH, size), "white")
    for place, direction in enumerate(views):
        panel = render(points, colors, unit_vector(direction, "the view"), 3 * size // 2)
        picture.paste(
            Image.fromarray(panel).resize((size, size), Image.Resampling.LANCZOS), (place * size, 0)
        )
    _draw_legend(picture, coloring, notes)
    return picture


def _draw_legend(picture: Image.Image, coloring: Coloring, notes: list[str]) -> None:
    pen, font = ImageDraw.Draw(picture), ImageFont.load_default(15)
    left, top = picture.width - LEGEND_WIDTH + 10, 24
    pen.text((left, top), coloring.title, _INK, ImageFont.load_default(19))
    top += 36
    room = max(1, (picture.height - top) // LINE - len(notes) - 2)
    for text, color in coloring.entries[:room]:
        pen.rounded_rectangle((left, top + 2, left + 15, top + 17), 3, color)
        pen.text((left + 23, top), text.replace("\n", " "), _INK, font)
        top += LINE
    if coloring.span:
        bar = Image.fromarray(ramp_colors(np.linspace(1, 0, 160))[:, None]).resize((18, 160))
        picture.paste(bar, (left, top))
        for offset, value in zip((144, 0), coloring.span, strict=True):
            pen.text((left + 26, top + offset), f"{value:.6g}", _INK, font)
        top += 164
    unlisted = [f"and {len(coloring.entries) - room} more"] if len(coloring.entries) > room else []
    pen.multiline_text((left, top + 10), "\n".join(unlisted + notes), (120, 120, 120), font)


def save(picture: Image.Image, path: str | os.PathLike[str]) -> None:
    with whole_file(Path(path)) as stream:
        picture.save(stream, "PNG")
