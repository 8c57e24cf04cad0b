"""What a suite is given, and what it returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mccli import io
from mccli.cloud import usable_rows
from mccli.ext.surface import Floats
from mccli.geometry import to_local
from mccli.sampling.mesh import sample_surface
from mccli.synthetic.shapes import bumpy_sphere

OURS = "mccli"
MISSING = "missing"


@dataclass(frozen=True)
class Settings:
    source: Path | None = None  # the user's cloud, or for `robustness` a data folder
    points: int | None = None
    repeats: int = 5
    model: str = "parts"
    sampling: str = "random"
    device: str = "cpu"
    seed: int = 0
    baseline: str | None = None  # another version's `mccli` program

    def cloud(self, usual_size: int) -> Floats:
        """The user's points or a generated surface, in random order."""
        size, rng = self.points or usual_size, np.random.default_rng(self.seed)
        if self.source is None:
            return bumpy_sphere(size, self.seed).astype(np.float32)
        cloud = io.read(self.source)
        cloud = sample_surface(cloud, size, rng) if cloud.is_mesh else cloud
        return rng.permutation(to_local(cloud.xyz[usable_rows(cloud, "dropped")]))[:size]


@dataclass
class Section:
    title: str
    rows: list[dict[str, Any]] = field(default_factory=list)
    metric: str = "ms"  # the column to plot

    def add(self, step: str, tool: str, seconds: float | None, **more: Any) -> None:
        """A timing. `ratio` is its time over that of the step's first row, which is ours."""
        row: dict[str, Any] = {"step": step, "tool": tool}
        if seconds is None:
            self.rows.append(row | {"ms": None, "note": MISSING} | more)
            return
        ours = next((other["ms"] for other in self.rows if other["step"] == step), None)
        ratio = {"ratio": 1000 * seconds / ours} if ours else {}
        self.rows.append(row | {"ms": 1000 * seconds} | ratio | more)

    @property
    def columns(self) -> list[str]:
        return list({key: None for row in self.rows for key in row})
