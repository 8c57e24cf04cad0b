"""The tables and the plot of `docs/paper.md`, from a results file."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from mccli.bench.claim.plan import ESTIMATORS, SUBJECTS, runs
from mccli.bench.claim.running import Result, run_of
from mccli.io.atomic import whole_file

METHODS = {
    "pointnet2": "PointNet++",
    "avg": "AVG",
    "mc": "MC",
    "normalized": "Normalised MC",
    "flat-avg": "AVG, no hierarchy",
    "flat-mc": "MC, no hierarchy",
}
TITLES = {
    "classify": "Classes: accuracy, %",
    "normals": "Normals: cosine distance",
    "parts": "Parts: instance mIoU",
    "aerial": "Surveys: ground error, %",
    "streets": "Streets: mIoU",
}
DENSITY_BANDS = {"Under 2 a m²": (0, 2), "2 to 15": (2, 15), "15 and more": (15, np.inf)}


def _columns(result: Result) -> dict[str, float]:
    """Surveys are too many for a column each, so they are averaged by density."""
    scores = result["scores"]
    if result["task"] != "aerial":
        return {name.capitalize(): value for name, value in scores.items()}
    bands = {
        band: [value for name, value in scores.items() if low <= result["densities"][name] < high]
        for band, (low, high) in DENSITY_BANDS.items()
    }
    return {band: float(np.mean(values)) for band, values in bands.items() if values}


def _cell(values: list[float], digits: int) -> str:
    spread = f" ± {np.std(values, ddof=1):.{digits}f}" if len(values) > 1 else ""
    return f"{np.mean(values):.{digits}f}{spread}"


def _table(task: str, results: list[Result]) -> Iterator[list[str]]:
    names, digits = list(_columns(results[0])), 3 if task == "normals" else 1
    yield [TITLES[task], "Trained on", "Seeds", *names]
    yield ["---", "---", *["--:"] * (1 + len(names))]
    for kind in ("even", "uneven", "sensor"):
        for method, title in METHODS.items():
            rows = [
                _columns(r) for r in results if (r["trained_on"], r["method"]) == (kind, method)
            ]
            if rows:
                cells = [_cell([row[name] for row in rows], digits) for name in names]
                yield [
                    title,
                    "One sensor" if kind == "sensor" else kind.title(),
                    f"{len(rows)}",
                    *cells,
                ]


def tables(results: list[Result]) -> str:
    """In Markdown. A cell is the mean over the seeds, and their standard deviation."""
    hours = sum(result["core_seconds"] for result in results) / 3600
    done, planned = len({run_of(result) for result in results}), len(list(runs()))
    blocks = [f"{done} of the {planned} runs, which trained for {hours:.1f} core-hours."]
    for task in SUBJECTS:
        if own := [result for result in results if result["task"] == task]:
            blocks.append("\n".join(f"| {' | '.join(row)} |" for row in _table(task, own)))
    return "\n\n".join(blocks)


def plot_by_density(results: list[Result], path: Path) -> None:
    """Each unseen survey's ground error: the mean over the seeds, and their range."""
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for shift, method in zip((0.97, 1, 1.03), ESTIMATORS, strict=True):
        if own := [r for r in results if (r["task"], r["method"]) == ("aerial", method)]:
            names = list(own[0]["scores"])
            errors = np.array([[result["scores"][name] for name in names] for result in own])
            densities, mean = [shift * own[0]["densities"][name] for name in names], errors.mean(0)
            spans = np.abs([errors.min(axis=0) - mean, errors.max(axis=0) - mean])
            axes.errorbar(densities, mean, spans, fmt="o", ms=3, lw=0.7, label=METHODS[method])
    axes.set(xscale="log", yscale="log", xlabel="points a square metre", ylabel="ground error, %")
    axes.set_title("Trained on dense surveys, scored on the others")
    axes.legend()
    with whole_file(path) as stream:
        figure.savefig(stream, format="png", dpi=110)
