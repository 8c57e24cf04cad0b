"""Reading files, and whole commands from file to file, start-up included."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from mccli import ext, io
from mccli.bench.measure import MCCLI, rival, run_program, timed
from mccli.bench.results import OURS, Section, Settings
from mccli.synthetic.shapes import shape_cloud

NORMAL_POINTS = 300_000
BATCH = 60
_IN_TURN = "import subprocess, sys; sys.exit(any(subprocess.call(sys.argv[1:]) for _ in 'ab'))"
_AT_ONCE = """
import subprocess, sys
sys.exit(any(batch.wait() for batch in [subprocess.Popen(sys.argv[1:]) for _ in 'ab']))
"""
_OPEN3D_NORMALS = """
import sys, open3d
cloud = open3d.io.read_point_cloud(sys.argv[1])
cloud.estimate_normals(open3d.geometry.KDTreeSearchParamKNN(30))
cloud.orient_normals_consistent_tangent_plane(15)
open3d.io.write_point_cloud(sys.argv[2], cloud)
"""


def run(settings: Settings) -> Iterator[Section]:
    points, open3d, repeats = settings.cloud(1_000_000), rival("open3d"), settings.repeats
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        section = Section(f"Reading {len(points):,} points")
        for file, encoding in (
            ("binary.ply", "binary"),
            ("ascii.ply", "ascii"),
            ("binary.pcd", "binary"),
            ("text.xyz", "ascii"),
        ):
            io.write(points, folder / file, encoding=encoding)
            section.add(file, OURS, timed(partial(io.read, folder / file), repeats)[0])
            section.add(
                file,
                "Open3D",
                open3d
                and timed(partial(open3d.io.read_point_cloud, str(folder / file)), repeats)[0],
            )
        yield section

        section = Section("Whole commands, file to file")

        def add(step: str, tool: str, arguments: list[object] | None) -> None:
            seconds, memory = run_program(arguments, repeats) if arguments else (None, None)
            section.add(step, tool, seconds, peak_mb=memory)

        source, result = folder / "binary.ply", folder / "result.ply"
        ending = ["-o", result, "--overwrite", "-q"]
        radius = ext.poisson_count(points, max(1, len(points) // 10))[1] or 1
        step, program = f"Poisson disk, {len(points):,} points", shutil.which("CloudCompare")
        add(step, OURS, [*MCCLI, "poisson-sample", source, "--radius", radius, *ending])
        flags = [
            "-SILENT",
            "-C_EXPORT_FMT",
            "PLY",
            "-NO_TIMESTAMP",
            "-O",
            source,
            "-SS",
            "SPATIAL",
            radius,
        ]
        add(step, "CloudCompare", [program, *flags] if program else None)

        scan = points[:NORMAL_POINTS]
        io.write(scan[ext.spatial_order(scan)], source)  # neighbours lie close in a scanner's order
        rival_command = open3d and [sys.executable, "-c", _OPEN3D_NORMALS, source, result]
        theirs = run_program(rival_command, repeats) if rival_command else (None, None)
        for model in ("normals", "planes"):
            step = f"oriented {model}, {len(scan):,} points"
            flags = ["--model", model, "--device", settings.device]
            add(step, OURS, [*MCCLI, "predict-normals", source, *flags, *ending])
            section.add(step, "Open3D", theirs[0], peak_mb=theirs[1])
        yield section
        yield _two_batches(folder / "batch", settings)


def _two_batches(folder: Path, settings: Settings) -> Section:
    folder.mkdir()
    count = max(1, min(BATCH, (settings.points or BATCH * 2000) // 2000))
    for number in range(count):
        io.write(shape_cloud("chair", 2000, number).xyz, folder / f"{number}.ply")
    command = [*MCCLI, "classify", str(folder), "-q", "--device", settings.device]
    section, step = Section("Sharing the cores"), f"two `classify` batches of {count}"
    for tool, script in (("at once", _AT_ONCE), ("in turn", _IN_TURN)):
        program = [sys.executable, "-c", script, *command]
        section.add(step, tool, run_program(program, settings.repeats)[0])
    return section
