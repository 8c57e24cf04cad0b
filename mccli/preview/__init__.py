"""Pictures of clouds, drawn without a display."""

from mccli.preview.hillshade import draw_raster
from mccli.preview.picture import draw, save

__all__ = ["draw", "draw_raster", "save"]
