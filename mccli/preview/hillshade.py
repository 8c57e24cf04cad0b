"""A raster as shaded relief, with a scale."""

import math

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from mccli.ext.surface import Floats
from mccli.palette import ramp_colors
from mccli.preview.coloring import Coloring
from mccli.preview.picture import INK, LEGEND_WIDTH, draw_legend
from mccli.raster import Raster
from mccli.units import unit_name

SUN = (-0.5, 0.5, 0.5**0.5)  # in the north-west and 45° high, as on maps
MARGIN, LEAST_HEIGHT = 40, 340


def _shades(heights: Floats, cell: float) -> Floats:
    """From 0 to 1, for rows that run from north to south."""
    padded = np.pad(heights, 1, "edge")
    east = np.nan_to_num(padded[1:-1, 2:] - padded[1:-1, :-2]) / (2 * cell)
    north = np.nan_to_num(padded[:-2, 1:-1] - padded[2:, 1:-1]) / (2 * cell)
    lit = (SUN[2] - SUN[0] * east - SUN[1] * north) / np.sqrt(1 + east**2 + north**2)
    return np.asarray(lit.clip(0, 1))


def draw_raster(raster: Raster, size: int = 900) -> Image.Image:
    """North is up, and the longer side has `size` pixels."""
    longest, units = max(raster.width, raster.height), raster.units
    step = math.ceil(longest / (2 * size))
    heights = raster.overview(step)
    known = heights[~np.isnan(heights)]
    low, high = np.quantile(known, [0.002, 0.998]).tolist() if len(known) else (0, 0)
    upwards = -heights if units.is_depth and raster.surface != "canopy" else heights
    shades = _shades(upwards, step * raster.resolution * units.metres / units.z_metres)
    tints = 0.7 * ramp_colors((heights - low) / (high - low or 1)) + 0.3 * 255
    pixels = np.where(np.isnan(heights)[..., None], 255, tints * (0.15 + shades[..., None]))
    width, height = (max(side * size // longest, 1) for side in (raster.width, raster.height))
    relief = Image.fromarray(pixels.clip(0, 255).astype(np.uint8)).resize((width, height))

    across = max(width, size // 3) + MARGIN + LEGEND_WIDTH
    picture = Image.new("RGB", (across, max(height + 2 * MARGIN, LEAST_HEIGHT)), "white")
    picture.paste(relief, (MARGIN // 2, MARGIN // 2))
    name = unit_name(units.metres)
    unit = f" {name}" if raster.crs and isinstance(name, str) else ""
    _draw_scale(picture, height + MARGIN, longest * raster.resolution, size, unit)
    notes = [f"{raster.width:,} x {raster.height:,} cells of {raster.resolution:g}{unit}"]
    draw_legend(picture, Coloring(raster.surface, np.empty((0, 3), "u1"), span=(low, high)), notes)
    return picture


def _draw_scale(picture: Image.Image, top: int, extent: float, size: int, unit: str) -> None:
    """A bar of a round length, for a picture in which `extent` spans `size` pixels."""
    power = 10 ** math.floor(math.log10(extent / 4))
    length = max(n * power for n in (1, 2, 5) if n == 1 or n * power <= extent / 4)
    pen, right = ImageDraw.Draw(picture), MARGIN // 2 + round(length / extent * size)
    pen.rectangle((MARGIN // 2, top, right, top + 5), INK)
    pen.text((right + 8, top - 7), f"{length:g}{unit}", INK, ImageFont.load_default(15))
