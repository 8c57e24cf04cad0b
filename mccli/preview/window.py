"""An interactive view, through Open3D."""

import importlib
import os
import sys

from mccli.cloud import PointCloud
from mccli.errors import MccliError
from mccli.geometry import to_local, to_z_up
from mccli.preview.coloring import color_points
from mccli.preview.picture import points_to_show, usual_up


def show(cloud: PointCloud, title: str, *, color_by: str = "auto", up: str = "auto") -> None:
    if sys.platform == "linux" and not (
        os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    ):
        raise MccliError("there is no display for a window; without --window you get a PNG")
    try:
        open3d = importlib.import_module("open3d")
    except (ImportError, OSError) as error:
        raise MccliError(f"--window needs Open3D (pip install open3d): {error}") from error
    cloud = points_to_show(cloud)
    up = usual_up(cloud) if up == "auto" else up
    shown = open3d.geometry.PointCloud()
    # Open3D's camera starts with y up.
    shown.points = open3d.utility.Vector3dVector(to_local(cloud.xyz) @ to_z_up(up).T @ to_z_up("y"))
    shown.colors = open3d.utility.Vector3dVector(color_points(cloud, color_by, up).colors / 255)
    viewer = open3d.visualization.Visualizer()
    if not viewer.create_window(title):
        raise MccliError("Open3D could not open a window; without --window you get a PNG")
    viewer.add_geometry(shown)
    viewer.run()
    viewer.destroy_window()
