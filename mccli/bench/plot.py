"""A bar chart for each section."""

from pathlib import Path

from matplotlib.figure import Figure

from mccli.bench.results import OURS, Section
from mccli.io.atomic import whole_file


def plot(sections: list[Section], title: str, path: Path) -> None:
    heights = [len(section.rows) + 4 for section in sections]
    figure = Figure(figsize=(10, 0.22 * sum(heights) + 0.5), layout="constrained")
    figure.suptitle(title)
    grid = figure.subplots(len(sections), height_ratios=heights, squeeze=False)
    for axes, section in zip(grid[:, 0], sections, strict=True):
        rows = section.rows
        values = [row.get(section.metric) or 0 for row in rows]
        names = [
            ", ".join(value for value in row.values() if isinstance(value, str)) for row in rows
        ]
        colors = [
            "tab:blue" if row.get("tool", OURS).startswith(OURS) else "silver" for row in rows
        ]
        bars = axes.barh(range(len(rows)), values, color=colors, log=section.metric == "ms")
        axes.bar_label(
            bars, [f"{value:,.1f}" if value else "" for value in values], padding=3, fontsize=8
        )
        axes.set_yticks(range(len(rows)), names, fontsize=8)
        axes.invert_yaxis()
        axes.margins(x=0.1)
        axes.set(title=section.title, xlabel=section.metric)
    with whole_file(path) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=110)
