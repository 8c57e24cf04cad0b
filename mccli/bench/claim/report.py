"""The tables and the plot of `docs/paper.md`, from a results file."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mccli.bench.claim.plan import DENSE_SURVEY, ESTIMATORS, SEEDS, runs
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
TRAINING = {"even": "Even", "uneven": "Uneven", "sensor": "One sensor"}
SOURCES = {"nuscenes": "nuScenes", "pandaset": "PandaSet", "semantickitti": "SemanticKITTI"}
DENSITY_BANDS = {
    "Under 2 a m²": (0, 2),
    f"2 to {DENSE_SURVEY}": (2, DENSE_SURVEY),
    f"{DENSE_SURVEY} and more": (DENSE_SURVEY, np.inf),
}


@dataclass(frozen=True)
class Measure:
    task: str
    title: str
    key: str = "scores"
    is_error: bool = False
    digits: int = 1

    def results(self, results: list[Result], method: str, trained_on: str) -> list[Result]:
        wanted = self.task, method, trained_on
        return [r for r in results if (r["task"], r["method"], r["trained_on"]) == wanted]

    def columns(self, result: Result) -> dict[str, float]:
        """Surveys are too many for a column each. A mean would be that of a few full of water."""
        scores = result[self.key]
        if self.task != "aerial":
            return {SOURCES.get(name, name.capitalize()): value for name, value in scores.items()}
        bands = {
            band: [scores[name] for name in scores if low <= result["densities"][name] < high]
            for band, (low, high) in DENSITY_BANDS.items()
        }
        return {band: float(np.median(values)) for band, values in bands.items() if values}


BUILDINGS = Measure("aerial", "Surveys: building IoU", "building_ious")
GROUND = Measure("aerial", "Surveys: ground error, %", is_error=True)
MEASURES = (
    Measure("normals", "Normals: cosine distance", is_error=True, digits=3),
    Measure("classify", "Classes: accuracy, %"),
    Measure("parts", "Parts: instance mIoU"),
    BUILDINGS,
    GROUND,
    Measure("streets", "Streets: mIoU"),
)


def _cell(measure: Measure, values: list[float], averaging: list[float]) -> str:
    """Marked if every seed is better, or every seed is worse, than all of plain averaging's."""
    cell = f"{np.mean(values):.{measure.digits}f}"
    if len(values) > 1:
        cell += f" ± {np.std(values, ddof=1):.{measure.digits}f}"
    if min(len(values), len(averaging)) < len(SEEDS):
        return cell
    gains = np.subtract.outer(values, averaging) * (-1 if measure.is_error else 1)
    return cell + (" ▲" if gains.min() > 0 else " ▼" if gains.max() < 0 else "")


def _table(measure: Measure, results: list[Result]) -> Iterator[list[str]]:
    names = list(measure.columns(results[0]))
    yield [measure.title, "Trained on", "Seeds", *names]
    yield ["---", "---", *["--:"] * (1 + len(names))]
    for kind, training in TRAINING.items():
        seeds = {m: list(map(measure.columns, measure.results(results, m, kind))) for m in METHODS}
        for method, own in seeds.items():
            averaging = seeds["flat-avg" if method.startswith("flat-") else "avg"]
            cells = (
                _cell(measure, [seed[name] for seed in own], [seed[name] for seed in averaging])
                for name in names
            )
            if own:
                yield [METHODS[method], training, f"{len(own)}", *cells]


def tables(results: list[Result]) -> str:
    """In Markdown. A cell is the mean over the seeds, and their standard deviation."""
    hours = sum(result["core_seconds"] for result in results) / 3600
    done, planned = len({run_of(result) for result in results}), len(list(runs()))
    blocks = [f"{done} of the {planned} runs, which trained for {hours:.1f} core-hours."]
    for measure in MEASURES:
        if own := [r for r in results if r["task"] == measure.task and r[measure.key]]:
            blocks.append("\n".join(f"| {' | '.join(row)} |" for row in _table(measure, own)))
    return "\n\n".join(blocks)


def _draw(axes: Axes, measure: Measure, results: list[Result]) -> None:
    for shift, method in zip((0.96, 1, 1.04), ESTIMATORS, strict=True):
        if own := measure.results(results, method, "sensor"):
            names = list(own[0][measure.key])
            scores = np.array([[result[measure.key][name] for name in names] for result in own])
            densities, mean = [shift * own[0]["densities"][name] for name in names], scores.mean(0)
            spans = np.abs([scores.min(axis=0) - mean, scores.max(axis=0) - mean])
            axes.errorbar(densities, mean, spans, fmt="o", ms=3, lw=0.7, label=METHODS[method])
    axes.axvspan(DENSE_SURVEY, 100, color="0.92", zorder=0, label="As dense as in training")
    axes.set(xscale="log", xlim=(0.2, 70), xlabel="points a square metre", title=measure.title)
    axes.xaxis.set_major_formatter("{x:g}")


def plot_by_density(results: list[Result], path: Path) -> None:
    """Each unseen survey's scores: the mean over the seeds, and their range."""
    figure = Figure(figsize=(10, 4), layout="constrained")
    buildings, ground = figure.subplots(1, 2)
    _draw(buildings, BUILDINGS, results)
    _draw(ground, GROUND, results)
    ground.set_yscale("log")
    ground.yaxis.set_major_formatter("{x:g}")
    buildings.legend(loc="lower right")
    with whole_file(path) as stream:
        figure.savefig(stream, format="png", dpi=100)
