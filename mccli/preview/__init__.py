"""Pictures of clouds, drawn without a display."""

from mccli.preview.picture import draw, save

__all__ = ["draw", "save"]
