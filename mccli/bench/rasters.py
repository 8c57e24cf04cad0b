"""Terrain models: their error on labelled surveys, or else their speed beside PDAL's."""

import json
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import mccli
from mccli import asprs, io
from mccli.bench.measure import MCCLI, run_program
from mccli.bench.results import OURS, Section, Settings
from mccli.cloud import PointCloud
from mccli.datasets import open_dataset
from mccli.datasets.dataset import Example
from mccli.datasets.loading import load_examples, with_labels
from mccli.errors import FileError
from mccli.evaluation import cloth_filter
from mccli.geometry import Points
from mccli.raster import Raster
from mccli.synthetic.town import town_survey

RESOLUTION = 1.0  # metres
FILTER_TEST = "isprs"  # samples chosen to be hard, and no survey: kept out of the mean
TOWN_SIDE, DENSITY = 150, 10


def heights_at(raster: Raster, points: Points) -> Points:
    """Bilinear between those of the four nearest cells that have a height."""
    values = np.pad(raster.values[::-1], 1, constant_values=np.nan)
    places = (points[:, :2] - raster.bounds[:2]) / raster.resolution + 0.5
    places = places.clip(0, (raster.width + 0.999, raster.height + 0.999))
    (x, y), (right, up) = places.astype(np.intp).T, (places % 1).T
    corners = np.array([values[y + j, x + i] for j in (0, 1) for i in (0, 1)])
    weights = np.array([b * a for b in (1 - up, up) for a in (1 - right, right)])
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(weights * corners, 0) / (weights * ~np.isnan(corners)).sum(0))


def _terrains(example: Example, truth: NDArray[np.bool_], settings: Settings) -> dict[str, Raster]:
    """From the network's ground, the cloth filter's, and the producer's own."""
    cloud = PointCloud(example.points)
    if example.returns is not None:
        names = ("return_number", "number_of_returns")
        cloud = cloud.with_fields(dict(zip(names, example.returns.T, strict=True)))
    model = "aerial" if settings.model == Settings.model else settings.model
    options = {"up": "z", "units": "m", "device": settings.device, "seed": settings.seed}
    clouds = {OURS: mccli.segment(cloud, model, **options)}  # type: ignore[arg-type]
    grounds = {"cloth": cloth_filter.finds_ground(cloud.xyz)} if cloth_filter.is_installed() else {}
    for name, is_ground in (grounds | {"producer": truth}).items():
        classes = np.where(is_ground, asprs.GROUND, asprs.UNCLASSIFIED).astype(np.uint8)
        clouds[name] = cloud.with_fields({"classification": classes})
    return {name: mccli.rasterize(own, resolution=RESOLUTION) for name, own in clouds.items()}


def accuracy(folder: Path, split: str, settings: Settings) -> Section:
    dataset = open_dataset(folder)
    errors: dict[str, dict[str, list[Points]]] = defaultdict(lambda: defaultdict(list))
    for example in load_examples(dataset, dataset.split(split) or dataset.entries, with_labels):
        assert example.labels is not None
        truth = np.isin(
            example.labels, [n for n, s in example.label_names.items() if s == "ground"]
        )
        if truth.any():
            ground = example.points[truth]
            for name, raster in _terrains(example, truth, settings).items():
                errors[example.group][name].append(heights_at(raster, ground) - ground[:, 2])
    if not errors:
        raise FileError(folder, "no point in it is labelled ground")

    title = f"terrain at {RESOLUTION:g} m: RMSE in metres at the producer's ground points"
    section = Section(title, metric="rmse")
    rmses = defaultdict(list)
    for group, by_tool in sorted(errors.items()):
        for tool, parts in by_tool.items():
            error = np.concatenate(parts)
            rmse, gaps = float(np.sqrt(np.nanmean(error**2))), int(np.isnan(error).sum())
            section.rows.append({"step": group, "tool": tool, "rmse": rmse, "uncovered": gaps})
            if group != FILTER_TEST or len(errors) == 1:
                rmses[tool].append(rmse)
    for tool, values in rmses.items():
        step = f"mean of {len(values)} surveys"
        section.rows.append({"step": step, "tool": tool, "rmse": float(np.mean(values))})
    return section


def _classified_survey(size: int) -> PointCloud:
    """Copies of one town side by side, every other one mirrored so that the ground is whole."""
    side = min(TOWN_SIDE, (size / DENSITY) ** 0.5)
    town = town_survey(side, DENSITY)
    rows = np.arange(size)
    places = np.stack(np.divmod(rows // len(town), int(np.ceil((size / len(town)) ** 0.5))), axis=1)
    copies = PointCloud(town.xyz, {"classification": town["classification"]}).select(
        rows % len(town)
    )
    xy = copies.xyz[:, :2] * (-1) ** places + side * places
    return replace(copies, xyz=np.column_stack([xy, copies.xyz[:, 2]]).round(2))


def _speed(folder: Path, settings: Settings) -> Section:
    source, result, pipeline = folder / "tile.laz", folder / "out.tif", folder / "pipeline.json"
    io.write(_classified_survey(size := settings.points or 10_000_000), source)
    section, pdal = (
        Section(f"{size:,} classified points, from LAZ to GeoTIFF"),
        shutil.which("pdal"),
    )
    writer = {"type": "writers.gdal", "filename": str(result), "resolution": 0.5}
    writer |= {"data_type": "float32", "gdalopts": "TILED=YES,COMPRESS=DEFLATE,PREDICTOR=3"}
    is_ground = {"type": "filters.range", "limits": "Classification[2:2]"}
    stages: dict[str, list[object]] = {
        "terrain": [is_ground, writer | {"output_type": "idw"}],  # it fills no gap
        "surface": [writer | {"output_type": "max"}],
    }
    for surface, own in stages.items():
        flags = ["--surface", surface, "--resolution", 0.5, "-o", result, "--overwrite", "-q"]
        seconds, memory = run_program([*MCCLI, "rasterize", source, *flags], settings.repeats)
        section.add(surface, OURS, seconds, peak_mb=memory)
        pipeline.write_text(json.dumps([str(source), *own]))
        theirs = (
            run_program([pdal, "pipeline", pipeline], settings.repeats) if pdal else (None, None)
        )
        section.add(surface, "PDAL writers.gdal", theirs[0], peak_mb=theirs[1])
    return section


def run(settings: Settings) -> Iterator[Section]:
    if settings.source:
        yield accuracy(settings.source, "test", settings)
        return
    with tempfile.TemporaryDirectory() as folder:
        yield _speed(Path(folder), settings)
