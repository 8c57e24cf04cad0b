"""Whole commands on surveys, sweeps and a building, beside the tools that users have for them."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mccli import io
from mccli.bench.measure import MCCLI, rival, run_program, timed
from mccli.bench.results import OURS, Section, Settings
from mccli.bench.scale import floor_of_rooms
from mccli.bench.surveys import generated_tile, real_tile, write_survey
from mccli.evaluation import cloth_filter
from mccli.geometry import spread_rows
from mccli.synthetic.street import street_scan

POINTS = 10_000_000
DENSE, SPARSE, SPARSEST = 40, 2, 0.05  # points a square metre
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


def _segment(source: Path, settings: Settings, *flags: str) -> list[object]:
    result = source.with_stem("result")
    return ["segment", source, *flags, "--device", settings.device, "-o", result, "--overwrite"]


def _surveys(folder: Path, settings: Settings, density: float, sizes: dict[int, bool]) -> Section:
    """`sizes` says of each number of points whether the cloth filter is run too."""
    if settings.source:
        tile, name = real_tile(settings.source, density, settings.seed)
    else:
        tile, name = generated_tile(density, max(sizes), settings.seed), "a generated town"
    title = f"mccli segment --classification, from LAZ to LAZ: {name} at {density:g} a m², run once"
    section, source = Section(title), folder / "survey.laz"
    ours = [*MCCLI, *_segment(source, settings, "--model", "aerial", "--classification")]
    cloth = [sys.executable, "-c", _CLOTH_FILTER, source, source.with_stem("result")]
    for size, has_rival in sizes.items():
        write_survey(source, tile, size, settings.seed)
        seconds, memory = run_program(ours)
        section.add(step := f"{size:,} points", OURS, seconds, peak_mb=memory)
        if has_rival:
            theirs = run_program(cloth) if cloth_filter.is_installed() else (None, None)
            section.add(step, "cloth filter", theirs[0], peak_mb=theirs[1])
    return section


def _building(folder: Path, settings: Settings, size: int) -> Section:
    io.write(floor_of_rooms(size).astype(np.float32), source := folder / "building.ply")
    section = Section("mccli segment --model rooms: a generated building, run once")
    programs = {OURS: MCCLI} | ({"baseline": (settings.baseline,)} if settings.baseline else {})
    for tool, program in programs.items():
        seconds, memory = run_program([*program, *_segment(source, settings, "--model", "rooms")])
        section.add(f"{size:,} points", tool, seconds, peak_mb=memory)
    return section


def _sweeps(folder: Path, settings: Settings) -> Section:
    """The time for each further sweep, so that starting up counts for neither tool."""
    rng, open3d = np.random.default_rng(settings.seed), rival("open3d")
    size = settings.points or POINTS
    sweeps = [street_scan(rng, spinner=0).xyz for _ in range(1 + SWEEPS if size > 200_000 else 2)]
    sweeps = [spread_rows(sweep, size) for sweep in sweeps]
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
    """Sparse surveys have a tenth of the points, since a cloth's cost grows with its area."""
    size = settings.points or POINTS
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        yield _sweeps(folder, settings)
        yield _surveys(folder, settings, DENSE, {size // 10: False, size: True})
        yield _surveys(folder, settings, SPARSE, {size // 10: True})
        yield _surveys(folder, settings, SPARSEST, {size // 10: False})
        yield _building(folder, settings, size // 2)
