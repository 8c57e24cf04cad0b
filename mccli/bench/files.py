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

NORMAL_POINTS = 200_000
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

        io.write(points[:NORMAL_POINTS], source)
        step = f"oriented normals, {len(points[:NORMAL_POINTS]):,} points"
        add(step, OURS, [*MCCLI, "predict-normals", source, "--device", settings.device, *ending])
        add(step, "Open3D", open3d and [sys.executable, "-c", _OPEN3D_NORMALS, source, result])
        yield section
