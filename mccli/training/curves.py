"""A run's metrics log, and the plot of it."""

import json
from pathlib import Path
from typing import Any

from mccli.io.atomic import whole_file


def write_log(history: list[dict[str, Any]], path: Path) -> None:
    with whole_file(path) as stream:
        stream.writelines(json.dumps(entry).encode() + b"\n" for entry in history)


def plot_curves(history: list[dict[str, Any]], headline: str, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.5), layout="constrained")
    for axes, key in zip(figure.subplots(1, 2), ("loss", f"val_{headline}"), strict=True):
        for stage in sorted({entry.get("stage", 1) for entry in history}):
            entries = [e for e in history if key in e and e.get("stage", 1) == stage]
            axes.plot([e["epoch"] for e in entries], [e[key] for e in entries], "o-", ms=3)
        axes.set(xlabel="epoch", title=key.replace("_", " "))
        axes.grid(alpha=0.3)
    with whole_file(path) as stream:
        figure.savefig(stream, format="png", dpi=110)
