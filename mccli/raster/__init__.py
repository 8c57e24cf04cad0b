"""Terrain, surface and canopy models of a survey, and heights above its ground."""

from mccli.raster.heights import height_above_ground
from mccli.raster.raster import Raster

__all__ = ["Raster", "height_above_ground"]
