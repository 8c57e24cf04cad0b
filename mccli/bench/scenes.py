"""Whole commands on airborne surveys and on sweeps, beside the tools that users have for them."""

import itertools
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mccli import io
from mccli.bench.measure import MCCLI, rival, run_program, timed
from mccli.bench.results import OURS, Section, Settings
from mccli.evaluation import cloth_filter
from mccli.geometry import Points
from mccli.synthetic.street import street_scan
from mccli.synthetic.town import town_survey

TOWN_SIDE, SURVEY_DENSITY = 200.0, 20
SWEEPS = 8
_CLOTH_FILTER = f"""
import sys, CSF, laspy, numpy
tile, cloth, ground = laspy.read(sys.argv[1]), CSF.CSF(), CSF.VecInt()
cloth.params.cloth_resolution = {cloth_filter.CLOTH}
cloth.params.rigidness = {cloth_filter.RIGIDNESS}
cloth.params.class_threshold, cloth.params.bSloopSmooth = {cloth_filter.THRESHOLD}, True
cloth.setPointCloud(tile.xyz)
cloth.do_filtering(ground, CSF.VecInt(), False)
classes = numpy.ones(len(tile), "u1")
classes[numpy.fromiter(ground, int, len(ground))] = 2
tile.classification = classes
tile.write(sys.argv[2])
"""


def _survey(size: int) -> Points:
    """Twenty points a square metre: copies of one town side by side, every other one mirrored."""
    side = min(TOWN_SIDE, (size / SURVEY_DENSITY) ** 0.5)
    town = town_survey(side, SURVEY_DENSITY).xyz
    across = int(np.ceil((size / len(town)) ** 0.5))
    places = itertools.islice(itertools.product(range(across), repeat=2), -(-size // len(town)))
    towns = [town * ((-1) ** x, (-1) ** y, 1) + (x * side, y * side, 0) for x, y in places]
    return np.concatenate(towns)[:size].round(3)


def _surveys(folder: Path, settings: Settings) -> Section:
    size, source, result = settings.points or 10_000_000, folder / "tile.laz", folder / "out.laz"
    section = Section("mccli segment --classification, from LAZ to LAZ, run once")
    flags = ["--classification", "--device", settings.device, "-o", result, "--overwrite", "-q"]
    for count in (size // 10, size, 5 * size):
        io.write(_survey(count), source)
        seconds, memory = run_program([*MCCLI, "segment", source, "--model", "aerial", *flags])
        section.add(step := f"{count:,} points", OURS, seconds, peak_mb=memory)
        if count == size:
            program = [sys.executable, "-c", _CLOTH_FILTER, source, result]
            theirs = run_program(program) if cloth_filter.is_installed() else (None, None)
            section.add(step, "cloth filter", theirs[0], peak_mb=theirs[1])
    return section


def _sweeps(folder: Path, settings: Settings) -> Section:
    """The time for each further sweep, so that starting up counts for neither tool."""
    rng, open3d = np.random.default_rng(settings.seed), rival("open3d")
    sweeps = [street_scan(rng, spinner=0).xyz for _ in range(2 if settings.points else 1 + SWEEPS)]
    sweeps = [sweep[:: max(1, len(sweep) // (settings.points or len(sweep)))] for sweep in sweeps]
    paths = [folder / f"{number}.ply" for number in range(len(sweeps))]
    for sweep, path in zip(sweeps, paths, strict=True):
        io.write(sweep.astype(np.float32), path)
    flags = ["--output-dir", folder / "out", "--overwrite", "-q", "--device", settings.device]
    first, every = (
        run_program([*MCCLI, "segment", *own, *flags], settings.repeats)[0]
        for own in (paths[:1], paths)
    )

    def estimate_normals() -> None:
        for sweep in sweeps[1:]:
            open3d.geometry.PointCloud(open3d.utility.Vector3dVector(sweep)).estimate_normals()

    points = round(np.mean([len(sweep) for sweep in sweeps[1:]]))
    section, step = Section("mccli segment on a folder of 64-beam sweeps"), f"{points:,} points"
    section.add(step, OURS, max(every - first, 1e-3) / len(paths[1:]))
    theirs = open3d and timed(estimate_normals, settings.repeats)[0] / len(paths[1:])
    section.add(step, "Open3D estimate_normals", theirs)
    return section


def run(settings: Settings) -> Iterator[Section]:
    with tempfile.TemporaryDirectory() as folder:
        yield _sweeps(Path(folder), settings)
        yield _surveys(Path(folder), settings)
