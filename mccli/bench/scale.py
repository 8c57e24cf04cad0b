"""How whole commands cope with survey-sized and badly uneven scans."""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from mccli import io
from mccli.bench.measure import MCCLI, run_program
from mccli.bench.results import Section, Settings
from mccli.geometry import Points
from mccli.synthetic.shapes import bumpy_sphere, shape_cloud

POINTS_A_ROOM = 500_000


def floor_of_rooms(size: int) -> Points:
    """More points mean more rooms, not denser ones, so that the network's work grows too."""
    count = max(1, round(size / POINTS_A_ROOM))
    rooms = [
        shape_cloud("room", size // count, n).xyz + np.array([n // 2 * 6.3, n % 2 * 4.9, 0])
        for n in range(count)
    ]
    return np.concatenate(rooms)


def _uneven(points: Points) -> Points:
    """Half of the points move into a part of the cloud a thousandth of its area."""
    half = len(points) // 2
    return np.concatenate([points[:half], points[0] + (points[half:] - points[0]) / 1000**0.5])


def run(settings: Settings) -> Iterator[Section]:
    large = settings.points or 5_000_000
    commands: list[tuple[str, Callable[[int], Points], int, list[str]]] = [
        ("poisson-sample", bumpy_sphere, 10 * large, ["--radius", "0.2%"]),
        ("predict-normals", bumpy_sphere, large, []),
        ("segment", floor_of_rooms, large, ["--model", "rooms"]),
    ]
    with tempfile.TemporaryDirectory() as folder:
        source, result = Path(folder, "scan.ply"), Path(folder, "result.ply")
        for command, make, size, flags in commands:
            even = make(size // 10)
            copies = np.repeat(even[:1], min(1_000_000, 2 * len(even)), axis=0)
            clouds = {
                "even": even,
                "uneven": _uneven(even),
                "with copies": np.concatenate([even, copies]),
            }
            section = Section(f"mccli {' '.join([command, *flags])}; ratios are to the first row")
            for name in (*clouds, "ten times the points"):
                points = (clouds[name] if name in clouds else make(size)).astype(np.float32)
                io.write(points, source)
                arguments = [*MCCLI, command, source, *flags, "-o", result, "--overwrite", "-q"]
                seconds, memory = run_program([*arguments, "--device", settings.device])
                first = section.rows[0]["seconds"] if section.rows else seconds
                row = {"cloud": name, "points": len(points), "seconds": seconds}
                section.rows.append(row | {"ratio": seconds / first, "peak_mb": memory})
            section.metric = "seconds"
            yield section
