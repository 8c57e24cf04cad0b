"""A cloud from two sides, with a legend."""

import math
import os
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw, ImageFont

from mccli.cloud import CloudLike, PointCloud, as_cloud, format_up, usable_rows
from mccli.errors import CloudError, MccliWarning, plural
from mccli.geometry import Points, to_local, to_z_up, unit_vector
from mccli.io.atomic import whole_file
from mccli.metric import MetricFrame
from mccli.palette import ramp_colors
from mccli.preview.coloring import Coloring, color_points
from mccli.preview.cuts import Cut, Panel, indoors, labelled, long_section, storeys
from mccli.preview.splatting import render
from mccli.sampling.mesh import sample_surface, surface_area

MOST_POINTS = 1_000_000
MESH_POINTS = 200_000
MOST_STOREYS = 8
VIEWS = ((0.55, -0.68, 0.48), (-0.36, 0.42, 0.83))  # with z up
# In a depth camera's own axes. From behind, its frame would show only the back of a wall.
CAMERA_VIEWS = ((0.2, -0.2, -0.96), (-0.4, -0.7, -0.6))
LEGEND_WIDTH, LINE = 230, 22
INK = (40, 40, 40)


def _is_camera_frame(cloud: PointCloud) -> bool:
    """A depth camera looks along z from the origin, with y down."""
    x, y, z = cloud.xyz.T
    return cloud.metadata.viewpoint == (0, 0, 0) and bool((np.hypot(x, y) < 2 * z).all())


def usual_up(cloud: PointCloud) -> str:
    return cloud.metadata.up or format_up(cloud) or ("-y" if _is_camera_frame(cloud) else "z")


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
    cut: str | Iterable[str] = (),
    storey: int | None = None,
) -> Image.Image:
    """Draw two views of `size` pixels, or the one from the direction `view`.

    A building whose floors are labelled is drawn a storey at a time, with a section.

    Args:
        color_by: "auto", "label", "normal", "color", "height" or any field.
        cut: Draw a view of each cut, such as "x", "z=1.5", "y=30%" or "z=3:5.5".
        storey: Draw only this storey of a labelled building. The lowest is 1.
    """
    cuts = [Cut.parse(text) for text in ([cut] if isinstance(cut, str) else cut)]
    if cuts and storey is not None:
        raise ValueError("give cuts or a storey, not both")
    whole = as_cloud(cloud)
    with warnings.catch_warnings(action="ignore", category=MccliWarning):
        frame = MetricFrame.of(whole)  # a picture shows the fault
    stored = points_to_show(whole)
    shown = frame.cloud(stored)
    up = usual_up(shown) if up == "auto" else up
    turn = to_z_up(up)
    points = to_local(shown.xyz) @ turn.T
    direction = None if view is None else turn @ unit_vector(view, "the view")
    if cuts:
        panels = [cut.panel(stored.xyz, turn @ frame.turn) for cut in cuts]
        panels = panels if direction is None else [replace(p, view=direction) for p in panels]
    else:
        views = _usual_views(shown, up) if direction is None else direction[None]
        panels = _uncut_panels(shown, points, views, storey)

    coloring = color_points(shown, color_by, up, whole)
    picture = _draw_panels(panels, points, coloring, size)
    draw_legend(picture, coloring, [f"{whole.finite().sum():,} points, {up} up"])
    return picture


def _uncut_panels(
    cloud: PointCloud, points: Points, views: Points, storey: int | None
) -> list[Panel]:
    inside = indoors(cloud, points)
    levels = [rows & inside for rows in storeys(cloud, points[:, 2]) if (rows & inside).any()]
    if storey is not None:
        if not levels:
            raise CloudError("it has no floor labelled: segment it first, or use --cut")
        if not 1 <= storey <= len(levels):
            raise CloudError(f"it has {plural(len(levels), 'storey')}, and no storey {storey}")
        return [Panel(levels[storey - 1], view, f"storey {storey}") for view in views]
    if levels and len(views) > 1:
        return [
            Panel(rows, views[1], f"storey {number} of {len(levels)}")
            for number, rows in enumerate(levels[:MOST_STOREYS], 1)
        ] + [long_section(points, inside)]
    is_ceiling = labelled(cloud, "ceiling")
    if 0 < is_ceiling.mean() < 0.6:
        return [Panel(~is_ceiling, view, "ceiling hidden") for view in views]
    return [Panel(np.ones(len(points), np.bool_), view) for view in views]


def _draw_panels(panels: list[Panel], points: Points, coloring: Coloring, size: int) -> Image.Image:
    """In rows, with room on the right for the legend."""
    across = math.ceil(len(panels) ** 0.5)
    down = math.ceil(len(panels) / across)
    picture = Image.new("RGB", (across * size + LEGEND_WIDTH, down * size), "white")
    for place, panel in enumerate(panels):
        view = unit_vector(panel.view, "the view")
        pixels = render(points[panel.rows], coloring.colors[panel.rows], view, 3 * size // 2)
        image = Image.fromarray(pixels).resize((size, size), Image.Resampling.LANCZOS)
        ImageDraw.Draw(image).text((10, 4), panel.caption, INK, ImageFont.load_default(15))
        picture.paste(image, (place % across * size, place // across * size))
    return picture


def draw_legend(picture: Image.Image, coloring: Coloring, notes: list[str]) -> None:
    pen, font = ImageDraw.Draw(picture), ImageFont.load_default(15)
    left, top = picture.width - LEGEND_WIDTH + 10, 24
    pen.text((left, top), coloring.title, INK, ImageFont.load_default(19))
    top += 36
    room = max(1, (picture.height - top) // LINE - len(notes) - 2)
    for text, color in coloring.entries[:room]:
        pen.rounded_rectangle((left, top + 2, left + 15, top + 17), 3, color)
        pen.text((left + 23, top), text.replace("\n", " "), INK, font)
        top += LINE
    if coloring.span:
        bar = Image.fromarray(ramp_colors(np.linspace(1, 0, 160))[:, None]).resize((18, 160))
        picture.paste(bar, (left, top))
        for offset, value in zip((144, 0), coloring.span, strict=True):
            pen.text((left + 26, top + offset), f"{value:.6g}", INK, font)
        top += 164
    unlisted = [f"and {len(coloring.entries) - room} more"] if len(coloring.entries) > room else []
    pen.multiline_text((left, top + 10), "\n".join(unlisted + notes), (120, 120, 120), font)


def save(picture: Image.Image, path: str | os.PathLike[str]) -> None:
    with whole_file(Path(path)) as stream:
        picture.save(stream, "PNG")
